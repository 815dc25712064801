// Robust low-rank representation: cluster the columns by the right singular vectors of their fit.
#pragma once

#include "solvers/whole_matrix.hpp"

namespace robustmc::detail {

/// The arguments have been checked.
template <class S>
Clusters<S> cluster_columns(WholeMatrix<S>& matrix, const ClusterOptions& options);

}  // namespace robustmc::detail
