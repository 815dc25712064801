// The best estimate of each sample without its noise.
#pragma once

#include "impute/fitted_model.hpp"
#include "input/whole_matrix.hpp"

namespace robustmc::detail {

/// As `signals` in robustmc.hpp, before any basis is undone. The filling must be learnt.
template <class S>
Matrix<S> estimate_signals(WholeMatrix<S>& matrix, const FittedModel<S>& model);

}  // namespace robustmc::detail
