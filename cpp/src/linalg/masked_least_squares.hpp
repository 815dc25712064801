// Least squares against some of the rows of an orthonormal matrix.
#pragma once

#include "linalg/products.hpp"
#include "linalg/small_system.hpp"

namespace robustmc::detail {

/// A tall matrix U, stored both ways round: products want its columns, gathers want its rows.
template <class S>
struct TallMatrix {
  TallMatrix() = default;
  explicit TallMatrix(MatIn<S> u) : columns(u), rows(Mat<S>::Zero(padded(u.cols()), u.rows())) {
    rows.topRows(u.cols()) = u.adjoint();
  }
  Index rank() const { return columns.cols(); }

  Mat<S> columns;
  Mat<S> rows;  ///< U^H, padded with zero rows.
};

/// A vector with gaps, in whichever form lists fewer rows.
template <class S>
struct MaskedVector {
  const S* values;      ///< The observed ones if `packed`; otherwise all, with zeros in the gaps.
  const Index* listed;  ///< Ascending: the observed rows if `packed`, otherwise the missing ones.
  Index n_listed;
  Index size;  ///< The number of values.
  bool packed;

  Index observed() const { return packed ? n_listed : size - n_listed; }
  double squared_norm() const { return sum_of_squares(values, size); }
  bool observes(Index row) const {
    return std::binary_search(listed, listed + n_listed, row) == packed;
  }

  /// Calls visit(row, value) for each observed entry.
  template <class Visit>
  void for_each_observed(Visit visit) const {
    for (Index i = 0, gap = 0; i < size; ++i) {
      if (packed) {
        visit(listed[i], values[i]);
      } else if (gap < n_listed && listed[gap] == i) {
        ++gap;
      } else {
        visit(i, values[i]);
      }
    }
  }
};

/// Minimises |x - U c|^2 over the observed rows, plus the sum of ridge_i |c_i|^2.
///
/// This is a QR factorisation of the observed rows of U. R comes from the Cholesky factor of their
/// Gram matrix, which is the identity less the few missing rows. Where that would square a poor
/// condition number, R comes from Householder reflections instead.
template <class S>
class MaskedLeastSquares {
 public:
  explicit MaskedLeastSquares(Index k) : k_(k), system_(k) {}

  /// Both arguments must outlive the solves. `correlation` is U^H x over the observed rows.
  void set_problem(const TallMatrix<S>& directions, const MaskedVector<S>& x, const S* correlation);

  /// Writes c. Every ridge must be positive. If given, `steps` receives Q^H x: the squared residual
  /// falls by |steps[i]|^2 when column i of U joins those before it.
  void solve(const Reals& ridge, S* c, S* steps = nullptr);

  /// Writes (U^H U + diag(ridge))^-1 of the last solve, packed.
  void covariance(S* packed) { system_.invert(packed); }
  /// log det(U^H U + diag(ridge)) of the last solve.
  double log_determinant() const { return system_.log_determinant(); }

 private:
  void factor_by_reflections(const Reals& ridge, S* steps);

  Index k_;
  SmallSystem<S> system_;
  const TallMatrix<S>* directions_ = nullptr;
  MaskedVector<S> x_{};
  const S* correlation_ = nullptr;
  Buffer<S> stacked_;
};

}  // namespace robustmc::detail
