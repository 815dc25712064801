#pragma once

#include <sstream>
#include <stdexcept>

namespace robustmc::detail {

/// Throws std::invalid_argument, with the parts joined as its message.
template <class... Parts>
[[noreturn]] void refuse(const Parts&... parts) {
  std::ostringstream message;
  (message << ... << parts);
  throw std::invalid_argument(message.str());
}

}  // namespace robustmc::detail
