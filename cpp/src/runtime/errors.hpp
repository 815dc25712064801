#pragma once

#include <sstream>
#include <stdexcept>
#include <string>

namespace robustmc::detail {

template <class... Parts>
std::string joined(const Parts&... parts) {
  std::ostringstream text;
  (text << ... << parts);
  return text.str();
}

/// Throws std::invalid_argument, with the parts joined as its message.
template <class... Parts>
[[noreturn]] void refuse(const Parts&... parts) {
  throw std::invalid_argument(joined(parts...));
}

/// For finite input whose result is not: `parts` name that result.
template <class... Parts>
[[noreturn]] void refuse_overflow(const Parts&... parts) {
  refuse(parts..., " would overflow double precision; scale the data or its extreme samples down");
}

}  // namespace robustmc::detail
