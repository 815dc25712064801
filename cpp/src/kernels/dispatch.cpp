// The choice among the builds of the kernels. This file alone in its folder is compiled just once.
#include <cstdlib>
#include <cstring>

#include "kernels/kernels.hpp"
#include "runtime/errors.hpp"
#include "targets.hpp"

namespace robustmc::detail {

// The build writes targets.hpp, where ROBUSTMC_FOR_EACH_TARGET lists the instruction sets fastest
// first.
#define DECLARE(name) \
  namespace name {    \
  template <class S>  \
  Kernels<S> table(); \
  }
ROBUSTMC_FOR_EACH_TARGET(DECLARE)
#undef DECLARE

namespace {

bool can_run([[maybe_unused]] const char* name) {
#if defined(__x86_64__) && defined(__GNUC__)
  // These also ask whether the operating system saves the AVX registers.
  if (std::strcmp(name, "avx2") == 0)
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
  return true;
}

const char* choose_instruction_set() {
  const char* wanted = std::getenv("ROBUSTMC_ISA");
  std::string choices;
  for (const char* name : usable_instruction_sets()) {
    if (!wanted || !*wanted || std::strcmp(name, wanted) == 0) return name;
    choices += joined(choices.empty() ? "" : ", ", name);
  }
  if (choices.empty()) refuse("robustmc has no compiled kernels for this processor; reinstall it");
  refuse("ROBUSTMC_ISA=", wanted, " is not usable here; choose from ", choices);
}

template <class S>
Kernels<S> table_for(const char* chosen) {
  Kernels<S> result{};
#define TAKE(name) \
  if (std::strcmp(chosen, #name) == 0) result = name::table<S>();
  ROBUSTMC_FOR_EACH_TARGET(TAKE)
#undef TAKE
  return result;
}

}  // namespace

std::vector<const char*> usable_instruction_sets() {
  std::vector<const char*> names;
#define OFFER(name) \
  if (can_run(#name)) names.push_back(#name);
  ROBUSTMC_FOR_EACH_TARGET(OFFER)
#undef OFFER
  return names;
}

const char* instruction_set() {
  static const char* const chosen = choose_instruction_set();
  return chosen;
}

template <class S>
const Kernels<S>& kernels() {
  static const Kernels<S> chosen = table_for<S>(instruction_set());
  return chosen;
}

template const Kernels<double>& kernels();
template const Kernels<Complex>& kernels();

}  // namespace robustmc::detail
