#include "input/operators.hpp"

#include "bases/unitary.hpp"
#include "linalg/products.hpp"
#include "linalg/shrinkage.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

constexpr double kKeptBasesBytes = 48 << 20;
// Loose enough for an operator that works in single precision.
constexpr double kAdjointTolerance = 1e-4;

}  // namespace

template <class S>
Operators<S>::Operators(ThreadPool& pool, const MatrixView<S>& view)
    : given_(view.measured_by),
      basis_of_(view.basis.of_column),
      n_rows_(view.rows),
      n_features_(view.n_features()) {
  if (given_) pool.for_each(is_shared() ? 1 : view.cols, [&](Index j, int) { test_adjoint(j); });
  if (!basis_of_) return;
  if (bytes_of<S>(n_rows_, n_rows_) * static_cast<double>(view.cols) <= kKeptBasesBytes)
    bases_.resize(view.cols);
  pool.for_each(view.cols, [&](Index j, int) {
    Mat<S> g = basis(j);
    require_unitary(g, j);
    if (!bases_.empty()) bases_[j] = std::move(g);
  });
}

template <class S>
Mat<S> Operators<S>::basis(Index j) const {
  Mat<S> g(n_rows_, n_rows_);
  basis_of_(j, g.data());
  return g;
}

template <class S>
Mat<S> Operators<S>::map(Index j, MatIn<S> x, bool forward) const {
  const Index rows = forward ? n_rows_ : n_features_;
  if (is_identity()) return x;
  if (x.cols() == 0) return Mat<S>(rows, 0);
  if (basis_of_) {
    const Product form = forward ? Product::adjoint_left : Product::plain;
    return bases_.empty() ? product<S>(basis(j), x, form) : product<S>(bases_[j], x, form);
  }
  const Matrix<S> result =
      (forward ? given_.apply : given_.adjoint)(given_.shared ? 0 : j, to_matrix<S>(x));
  if (!has_shape(result, rows, x.cols())) {
    refuse("the operator's ", forward ? "apply" : "adjoint", " gave ", result.rows, " x ",
           result.cols, " numbers, where ", rows, " x ", x.cols(), " fit");
  }
  return as_eigen(result);
}

// The dot-product test: <A x, y> = <x, A^H y>. Half of y is along A x, or else both sides would be
// near zero whatever the adjoint.
template <class S>
void Operators<S>::test_adjoint(Index j) const {
  const std::string name = is_shared() ? "the operator" : joined("the operator of sample ", j);
  Random random(0);
  const Vec<S> x = random_matrix<S>(n_features_, 1, random), image = apply(j, x);
  if (!image.allFinite()) refuse(name, " gives numbers that are not finite");
  const double size = image.stableNorm();
  if (size == 0 && is_shared()) refuse(name, " gives only zeros");
  if (size == 0) return;
  const Vec<S> y = image / size + random_matrix<S>(n_rows_, 1, random).normalized() / 2;
  const S forward = image.dot(y), backward = x.dot(adjoint(j, y).col(0));
  if (std::abs(forward - backward) <= kAdjointTolerance * size) return;
  refuse("the adjoint of ", name, " fails the dot-product test: <A x, y> is ", forward,
         " but <x, A^H y> is ", backward, "; it must be the conjugate transpose, not the inverse");
}

#define INSTANTIATE(S) template class Operators<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
