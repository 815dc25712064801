// Chooses the cells to hide in samples that have an order: the real gaps, moved to other times.
//
// A run of gaps moves as a whole, and runs that begin together move together, so that outages of
// one sensor and of all are rehearsed as they occur. A feature that this leaves untested gets
// single cells and short runs, for the samples still to come. In time order, those at the ends
// are staged by rehearsal_ends.hpp.
#pragma once

#include "impute/rehearsal_gaps.hpp"

namespace robustmc::detail {

template <class S>
Plan plan_runs(const TrainingSet<S>& training, const Flags& varies, bool in_time, Random random);

}  // namespace robustmc::detail
