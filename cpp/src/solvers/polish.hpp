#pragma once

#include "basis/column_set.hpp"
#include "solvers/subspace.hpp"

namespace robustmc::detail {

/// One sweep that reads each column once, and leaves out those that `cutoff` flags. A column that
/// is noisier than the typical one weighs less in proportion.
template <class S>
Subspace<S> sweep_inliers(const ColumnSet<S>& columns, const Subspace<S>& start,
                          const Cutoff& cutoff);

}  // namespace robustmc::detail
