// Every check of a caller's arguments. Each throws std::invalid_argument with the cause.
#pragma once

#include "robustmc/options.hpp"
#include "robustmc/results.hpp"

namespace robustmc::detail {

template <class S>
void check(const MatrixView<S>& matrix);

/// That the model's parts fit each other, and a matrix with this many rows.
template <class S>
void check(const Model<S>& model, Index rows);

void check(const Execution& execution);
void check(const ConvexOptions& options);

template <class S>
void check(const RecoverOptions& options, const MatrixView<S>& matrix);

template <class S>
void check(const Basis<S>& basis, Index rows);

/// That nothing in the model is tied to the rows of one basis.
template <class S>
void check_free_of_basis(const Model<S>& model);

}  // namespace robustmc::detail
