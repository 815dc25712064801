// The residual R of some columns from a product of two factors, kept in single precision.
//
// It follows the factors by subtracting each change, so its error is relative to the size that it
// had when it was `set`. To set it again from the factors, in double precision, is iterative
// refinement: the factors get all their digits from products that cost half as much.
//
// Threads take whole columns or whole rows, so no sum is shared and the bits do not depend on them.
#pragma once

#include "input/column_set.hpp"

namespace robustmc::detail {

template <class S>
class SingleResidual {
 public:
  /// R is at first the columns less `center`, which has one column or none.
  SingleResidual(const ColumnSet<S>& columns, MatIn<S> center);

  /// R = the columns - left * right, where they are observed.
  void set(MatIn<S> left, MatIn<S> right);
  /// R -= left * right, where it is observed. The next of the two products below does that on its
  /// way.
  void subtract(MatIn<S> left, MatIn<S> right);

  /// a^H R. It also brings `squares` up to date.
  Mat<S> correlation(MatIn<S> a);
  /// R b
  Mat<S> combination(MatIn<S> b);

  /// The squared length of each column.
  const Reals& squares() const { return squares_; }

 private:
  Index padded_rows() const;
  // Of one band of rows and one strip of columns: subtracts, and writes R with zeros in the gaps.
  Panel<const float> updated_tile(Index band, Index first, float* masked, float* squares);

  const ColumnSet<S>& columns_;
  // Runs of rows of every column, which is divided by its unit and has NaN in the gaps. A complex
  // entry is two rows.
  std::vector<Mat<float>> bands_;
  Reals units_, squares_;
  // The product that was last given to `subtract`, with its left factor cut like the bands.
  std::vector<Mat<float>> left_;
  Mat<float> right_;
  bool is_pending_ = false;
};

}  // namespace robustmc::detail
