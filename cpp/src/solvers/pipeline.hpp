#pragma once

#include "solvers/whole_matrix.hpp"

namespace robustmc::detail {

/// The whole way from a matrix to its fit. The arguments have been checked. The matrix is left with
/// the fit's feature scale.
template <class S>
Fit<S> run_pipeline(WholeMatrix<S>& matrix, const RecoverOptions& options);

}  // namespace robustmc::detail
