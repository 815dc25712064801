#include "bases/unitary.hpp"

#include "linalg/products.hpp"
#include "linalg/shrinkage.hpp"
#include "runtime/errors.hpp"

namespace robustmc::detail {
namespace {

// Loose enough for a basis that was stored in single precision.
constexpr double kUnitaryTolerance = 1e-5;

template <class S>
Mat<S> probe(Index rows) {
  Random random(0);
  return random_matrix<S>(rows, 1, random).normalized();
}

template <class... Name>
void require_small(double error, const Name&... name) {
  if (error <= kUnitaryTolerance) return;
  refuse(name..., " is not orthonormal: G^H G moves a unit vector by ", error,
         "; its columns must be orthogonal and of unit length");
}

}  // namespace

template <class S>
Mat<S> transformed(const std::function<void(Matrix<S>&)>& transform, const Mat<S>& x) {
  if (!transform || x.size() == 0) return x;
  Matrix<S> result = to_matrix(x);
  transform(result);
  if (result.rows != x.rows() || result.cols != x.cols() || length(result.values) != x.size()) {
    refuse("a basis's transform must keep the shape of its argument");
  }
  return as_eigen(result);
}

template <class S>
void require_unitary(const Basis<S>& shared, Index rows) {
  const Mat<S> v = probe<S>(rows), signal = transformed(shared.to_signals, v);
  const double back = (transformed(shared.to_coefficients, signal) - v).norm();
  require_small(back + std::abs(signal.norm() - 1), "the basis");
}

template <class S>
void require_unitary(const Mat<S>& g, Index column) {
  const Mat<S> v = probe<S>(g.rows());
  require_small((product<S>(g, product<S>(g, v), Product::adjoint_left) - v).norm(),
                "the basis of sample ", column);
}

#define INSTANTIATE(S)                                                                   \
  template Mat<S> transformed<S>(const std::function<void(Matrix<S>&)>&, const Mat<S>&); \
  template void require_unitary<S>(const Basis<S>&, Index);                              \
  template void require_unitary<S>(const Mat<S>&, Index);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
