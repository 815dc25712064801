// A start for the search from the spectrum of the zero-filled columns, where that shows a gap.
//
// The search doubles the rank and refines at each, which takes some 45 sweeps at rank 100. With
// scattered gaps, the rank can be read off one gap in the spectrum, and alternating least squares
// then converges with one Gram matrix for all columns and one for all rows: scaled gradient
// descent. It proves nothing: the search judges its result like any other start.
#pragma once

#include "convex/seed.hpp"

namespace robustmc::detail {

/// Empty if there is no gap, or if the start would not save the search any time. The working set
/// grows to what the rank needs. `precision` is the relative residual that is rounding.
template <class S>
std::optional<Seed<S>> spectral_start(WorkingSet<S>& working_set, const TallMatrix<S>& center,
                                      const RecoverOptions& options, double precision);

}  // namespace robustmc::detail
