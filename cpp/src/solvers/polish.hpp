// A sweep that reads each column once and keeps nothing of it, so that it suits any number of them.
#pragma once

#include "basis/column_set.hpp"
#include "solvers/sweep.hpp"

namespace robustmc::detail {

/// Leaves out the columns that `cutoff` flags. A column that is noisier than the typical one weighs
/// less in proportion. The sums of several sets of columns can be added.
template <class S>
SweepSums<S> sum_inliers(const ColumnSet<S>& columns, const Subspace<S>& start,
                         const Cutoff& cutoff);

/// The subspace that those sums lead to.
template <class S>
Subspace<S> polished(ThreadPool& pool, const Subspace<S>& start, SweepSums<S> sums);

}  // namespace robustmc::detail
