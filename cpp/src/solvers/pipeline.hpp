#pragma once

#include "robustmc/options.hpp"
#include "robustmc/results.hpp"

namespace robustmc::detail {

/// The relative residual below which numbers with this rounding error fit exactly.
double precision_for(double epsilon);

/// The whole way from a matrix to its fit. The arguments have been checked.
template <class S>
Fit<S> run_pipeline(const MatrixView<S>& matrix, const RecoverOptions& options);

}  // namespace robustmc::detail
