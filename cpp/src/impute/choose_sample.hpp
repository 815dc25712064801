// Chooses the columns that a Filling is learnt from.
#pragma once

#include "input/sample.hpp"
#include "robustmc/results.hpp"

namespace robustmc::detail {

/// A Filling that holds only its sample: random columns that the fit did not find corrupt, in an
/// order that their values decide.
template <class S>
Filling<S> pending_filling(Sample<S>& sample, const Fit<S>& fit, bool subspace_only,
                           Sequence sequence);

}  // namespace robustmc::detail
