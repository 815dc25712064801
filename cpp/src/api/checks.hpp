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
void check(const RecoverOptions& options, Index rows, Index cols);

}  // namespace robustmc::detail
