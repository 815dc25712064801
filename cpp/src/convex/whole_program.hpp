#pragma once

#include "robustmc/options.hpp"
#include "robustmc/results.hpp"

namespace robustmc::detail {

/// The convex program on the matrix as it is. The arguments have been checked.
template <class S>
ConvexSolution<S> solve_whole_matrix(const MatrixView<S>& matrix, const ConvexOptions& options);

}  // namespace robustmc::detail
