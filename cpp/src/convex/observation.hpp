// The operator R of the convex program, on a block: each column's basis, and then its gaps.
#pragma once

#include "input/column_set.hpp"
#include "input/operators.hpp"

namespace robustmc::detail {

/// `first` is the place in the set of the block's first column, and x is laid out like its values.
template <class S>
class Observation {
 public:
  explicit Observation(const ColumnSet<S>& columns)
      : columns_(columns), operators_(columns.pool(), columns.reader().view()) {}

  /// x = R(signals)
  void observe(const Block<S>& block, Index first, MatIn<S> signals, S* x) const {
    if (operators_.is_identity()) return block.observe(signals, x);
    Mat<S> coefficients(block.rows, block.cols);
    for (Index j = 0; j < block.cols; ++j)
      coefficients.col(j) = operators_.apply(columns_.number(first + j), signals.col(j));
    block.observe(coefficients, x);
  }

  /// signals += R^H x
  void add_to(const Block<S>& block, Index first, const S* x, MatOut<S> signals) const {
    if (operators_.is_identity()) return block.add_to(x, signals);
    Mat<S> coefficients = Mat<S>::Zero(block.rows, block.cols);
    block.add_to(x, coefficients);
    for (Index j = 0; j < block.cols; ++j)
      signals.col(j) += operators_.adjoint(columns_.number(first + j), coefficients.col(j));
  }

 private:
  const ColumnSet<S>& columns_;
  Operators<S> operators_;
};

}  // namespace robustmc::detail
