// The stated errors of a fit with an operator or error bars, from cells that it forgets.
#pragma once

#include "measured/em.hpp"

namespace robustmc::detail::measured {

struct HeldOut {
  Validation validation;
  std::vector<double> misses;  ///< As in MeasuredModel.
};

template <class S>
HeldOut hold_out(const Em<S>& em, std::uint64_t seed);

}  // namespace robustmc::detail::measured
