// Completes exact data from the coefficients that its fit has found, where the general way of
// fill.hpp solves for each column again.
#pragma once

#include "impute/fitted_model.hpp"
#include "input/column_set.hpp"

namespace robustmc::detail {

/// Whether the gaps of a column that fits follow from its coefficients alone.
template <class S>
bool fills_from_coefficients(const FittedModel<S>& model, const MatrixView<S>& view);

/// As `fill_gaps`, to within rounding. The `coefficients`, on the model's `subspace`, are only a
/// guess: a column whose values they do not give goes the general way. `out` must not be the input.
template <class S>
void fill_from_coefficients(const ColumnSet<S>& all, const FittedModel<S>& model,
                            MatIn<S> coefficients, const OutputView<S>& out);

}  // namespace robustmc::detail
