// Robust low-rank representation: cluster the columns by the right singular vectors of their fit.
#pragma once

#include "input/whole_matrix.hpp"

namespace robustmc::detail {

/// The arguments have been checked.
template <class S>
Clusters<S> cluster_columns(WholeMatrix<S>& matrix, Fit<S> fit, const ClusterOptions& options);

}  // namespace robustmc::detail
