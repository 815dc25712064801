#include "runtime/memory.hpp"

#include <cmath>
#include <cstdint>
#include <cstdio>
#include <limits>
#include <new>

#include "runtime/control_groups.hpp"

#ifdef _WIN32
// <windows.h> defines macros, such as near and ERROR, that would reach the files compiled with
// this.
extern "C" __declspec(dllimport) int __stdcall GlobalMemoryStatusEx(void*);
#elif __has_include(<sys/resource.h>)
#include <sys/resource.h>
#include <unistd.h>
#endif

namespace robustmc::detail {
namespace {

constexpr double kUnlimited = std::numeric_limits<double>::infinity();

class OutOfMemory : public std::bad_alloc {
 public:
  explicit OutOfMemory(const std::string& message) : message_(message) {}
  const char* what() const noexcept override { return message_.what(); }

 private:
  std::runtime_error message_;  // unlike a string, it is copied without throwing
};

std::string in_units(double bytes) {
  const char* prefix = "kMGTPE";
  for (bytes /= 1000; bytes >= 999.5 && prefix[1]; ++prefix) bytes /= 1000;
  char text[32];
  std::snprintf(text, sizeof text, "%.3g %cB", bytes, *prefix);
  return text;
}

#ifdef __linux__

double left_in_system() {
  return 1024 * (number_in("/proc/meminfo", "MemAvailable:").value_or(kUnlimited) +
                 number_in("/proc/meminfo", "SwapFree:").value_or(0));
}

double left_under(decltype(RLIMIT_AS) resource, const char* usage) {
  rlimit limit;
  if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) return kUnlimited;
  return static_cast<double>(limit.rlim_cur) -
         1024 * number_in("/proc/self/status", usage).value_or(0);
}

#endif

}  // namespace

double available_memory() {
#if defined(__linux__)
  return std::max(0.0, std::min({left_in_system(), left_under(RLIMIT_AS, "VmSize:"),
                                 left_under(RLIMIT_DATA, "VmData:"), memory_left_in_groups()}));
#elif defined(_WIN32)
  struct {  // MEMORYSTATUSEX
    std::uint32_t length, load;
    std::uint64_t physical[2], committable, still_committable, addresses[3];
  } status{};
  status.length = sizeof status;
  return GlobalMemoryStatusEx(&status) ? static_cast<double>(status.still_committable) : kUnlimited;
#elif defined(_SC_PHYS_PAGES)
  return static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
#else
  return kUnlimited;
#endif
}

void require_available(double bytes, const std::string& purpose) {
  if (const double available = available_memory(); bytes > available) {
    throw OutOfMemory(joined("about ", in_units(bytes), " of memory is needed, but ",
                             in_units(available), " is available, for ", purpose));
  }
}

}  // namespace robustmc::detail
