// Robust low-rank representation: cluster the columns by the right singular vectors of their fit.
#pragma once

#include "robustmc/options.hpp"
#include "robustmc/results.hpp"

namespace robustmc::detail {

/// The arguments have been checked.
template <class S>
Clusters<S> cluster_columns(const MatrixView<S>& matrix, const ClusterOptions& options);

}  // namespace robustmc::detail
