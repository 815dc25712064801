// A meter is a feature that never falls within a group, such as a running total.
#pragma once

#include "series/series.hpp"

namespace robustmc::detail {

bool is_meter(const Series& series, Index i);

/// Makes the estimates of a meter's gaps rise from the value before each run to the value after it.
/// `x` has the observed values, on the estimates' scale.
void make_rising(const Series& series, const Reals& x, Reals& estimates);

}  // namespace robustmc::detail
