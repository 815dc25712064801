#pragma once

#include "input/whole_matrix.hpp"
#include "model/subspace.hpp"

namespace robustmc::detail {

/// Writes every column with its gaps filled by the posterior mean, in the input's units. Observed
/// entries are copied as they are. Hidden features and columns with no observation stay NaN.
template <class S>
void fill_gaps(const ColumnSet<S>& all, const Subspace<S>& subspace, const OutputView<S>& out);

/// The same posterior mean at entry (rows[p], cols[p]) for each p, whether it is a gap or not.
template <class S>
std::vector<S> estimate_entries(WholeMatrix<S>& matrix, const Subspace<S>& subspace,
                                const Indices& rows, const Indices& cols);

}  // namespace robustmc::detail
