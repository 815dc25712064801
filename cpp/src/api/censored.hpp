// The pipeline for a matrix whose gaps have bounds of their own.
#pragma once

#include "input/whole_matrix.hpp"
#include "robustmc/results.hpp"

namespace robustmc::detail {

/// Runs it on a copy in which the censored cells are drawn (see impute/censoring.hpp). The verdicts
/// on the columns rest on their observed entries alone.
Fit<double> run_censored(WholeMatrix<double>& matrix, const MatrixView<double>& view,
                         const RecoverOptions& options);

}  // namespace robustmc::detail
