#include "runtime/processors.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdlib>
#include <thread>

#include "runtime/control_groups.hpp"

#ifdef __linux__
#include <sched.h>
#endif

namespace robustmc::detail {
namespace {

// Read once, as OpenMP does: Dask writes it for its workers, and leaves it in this process too.
const long environment_cap = [] {
  const char* text = std::getenv("OMP_NUM_THREADS");
  return text ? std::strtol(text, nullptr, 10) : 0;
}();

std::atomic<int> chosen_count{0};

}  // namespace

int default_thread_count() {
  if (const int chosen = chosen_count; chosen > 0) return chosen;
  double count = std::thread::hardware_concurrency();
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) count = CPU_COUNT(&allowed);
  static const double quota = std::ceil(processors_in_groups());
  count = std::min(count, quota);
#endif
  if (environment_cap > 0) count = std::min(count, static_cast<double>(environment_cap));
  return std::max(static_cast<int>(count), 1);
}

void override_thread_count(int count) { chosen_count = count; }

}  // namespace robustmc::detail
