#pragma once

namespace robustmc::detail {

/// Asks for a cache line that will be read soon.
inline void prefetch([[maybe_unused]] const void* address) {
#ifdef __GNUC__
  __builtin_prefetch(address);
#endif
}

}  // namespace robustmc::detail
