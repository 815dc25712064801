// How each column was measured: y_j = A_j x_j. A view's operator, its basis for each column, and
// the identity all take this one form.
#pragma once

#include "linalg/types.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail {

template <class S>
class Operators {
 public:
  /// Throws unless each adjoint is one, and each basis orthonormal.
  Operators(ThreadPool& pool, const MatrixView<S>& view);

  Index n_features() const { return n_features_; }
  Index n_rows() const { return n_rows_; }
  bool is_identity() const { return !given_ && !basis_of_; }
  /// Whether all columns have the same one.
  bool is_shared() const { return given_ ? given_.shared : !basis_of_; }

  /// Of each column of the argument.
  Mat<S> apply(Index j, MatIn<S> x) const { return map(j, x, true); }
  Mat<S> adjoint(Index j, MatIn<S> y) const { return map(j, y, false); }

 private:
  Mat<S> map(Index j, MatIn<S> x, bool forward) const;
  Mat<S> basis(Index j) const;
  void test_adjoint(Index j) const;

  Operator<S> given_;
  std::function<void(Index, S*)> basis_of_;
  Index n_rows_, n_features_;
  std::vector<Mat<S>> bases_;  // if they are small enough to keep
};

}  // namespace robustmc::detail
