// Whether a fit shows the data to be exact.
#pragma once

#include "fit/refine.hpp"
#include "input/sample.hpp"

namespace robustmc::detail {

/// Whether the columns whose noise variance is within `variance` use every direction. A group of
/// duplicates fits as well as a clean minority does, but leaves the other directions to the rest.
template <class S>
bool spans(const Posterior<S>& posterior, const Reals& variance);

/// Exactness is a prediction: a cell that is hidden from a clean column must come back to rounding,
/// in nearly every feature. One exact relation, or many equal columns, do not make data exact.
template <class S>
bool is_exact(const Refined<S>& state, const Sample<S>& sample, double precision);

}  // namespace robustmc::detail
