// The weights of the predictors, from their errors on hidden cells.
#pragma once

#include "linalg/types.hpp"

namespace robustmc::detail {

/// Weights of at least 0 that sum to 1 and make the average's squared error least. `errors` has a
/// row for each predictor and a column for each hidden cell; only `allowed` predictors get any.
Reals best_weights(const Mat<double>& errors, const Flags& allowed);

/// Whether the first errors are smaller than the second by more than chance explains.
bool is_clearly_better(const Reals& errors, const Reals& others);

}  // namespace robustmc::detail
