#pragma once

#include "basis/column_set.hpp"
#include "solvers/subspace.hpp"

namespace robustmc::detail {

/// Writes every column with its gaps filled by the posterior mean, in the input's units. Observed
/// entries are copied as they are. Hidden features and columns with no observation stay NaN.
template <class S>
void fill_gaps(const ColumnSet<S>& all, const Subspace<S>& subspace, const OutputView<S>& out);

}  // namespace robustmc::detail
