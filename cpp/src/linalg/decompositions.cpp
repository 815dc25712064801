#include "linalg/decompositions.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/Householder>
#include <Eigen/SVD>
#include <optional>
#include <stdexcept>

#include "linalg/products.hpp"
#include "runtime/errors.hpp"

namespace robustmc::detail {
namespace {

// Triangular work is halved down to this size, which leaves nearly all of it to the product kernel.
constexpr Index kLeastHalved = 8;
// From this many entries times columns, factorisations go through the Gram matrix: that is all
// products, and several times quicker than reflections.
constexpr Index kLeastProductWork = 200'000;
// That squares the condition number, so it serves down to this ratio, and clear of underflow.
constexpr double kLeastGramShare = 1e-7, kLeastSquare = 0x1p-900;

void require_success(bool succeeded) {
  if (!succeeded) refuse_overflow("a matrix factorisation");  // the input is known to be finite
}

// Eigen's blocked Householder code takes a minute to compile and pays only on matrices wider than
// any here, so reflectors are made and applied one at a time. Returns their coefficients.
template <class S>
Vec<S> reflect_to_triangle(MatOut<S> a) {
  const Index count = std::min(a.rows(), a.cols());
  Vec<S> coefficients(count), workspace(a.cols());
  for (Index i = 0; i < count; ++i) {
    const Index rows = a.rows() - i;
    double diagonal;
    a.col(i).tail(rows).makeHouseholderInPlace(coefficients[i], diagonal);
    a(i, i) = diagonal;
    a.bottomRightCorner(rows, a.cols() - i - 1)
        .applyHouseholderOnTheLeft(a.col(i).tail(rows - 1), coefficients[i], workspace.data());
  }
  return coefficients;
}

// x = Q x, for the reflectors stored below the diagonal.
template <class S>
void apply_q(MatOut<S> reflectors, const Vec<S>& coefficients, MatOut<S> x) {
  Vec<S> workspace(x.cols());
  for (Index i = coefficients.size() - 1; i >= 0; --i) {
    const Index rows = x.rows() - i;
    x.bottomRightCorner(rows, x.cols())
        .applyHouseholderOnTheLeft(reflectors.col(i).tail(rows - 1), conj(coefficients[i]),
                                   workspace.data());
  }
}

// b = b lower^-H
template <class S>
void divide_by_adjoint(MatIn<S> lower, MatOut<S> b) {
  const Index n = b.cols(), half = n / 2, rest = n - half;
  if (n > kLeastHalved) {
    divide_by_adjoint<S>(lower.topLeftCorner(half, half), b.leftCols(half));
    add_product<S>(b.rightCols(rest), b.leftCols(half), lower.bottomLeftCorner(rest, half),
                   Product::adjoint_right, -1);
    return divide_by_adjoint<S>(lower.bottomRightCorner(rest, rest), b.rightCols(rest));
  }
  for (Index col = 0; col < n; ++col) {
    for (Index p = 0; p < col; ++p) b.col(col) -= b.col(p) * conj(lower(col, p));
    b.col(col) *= 1 / real(lower(col, col));
  }
}

// The lower triangle of a, less b b^H.
template <class S>
void subtract_outer(MatOut<S> a, MatIn<S> b) {
  const Index n = a.rows(), half = n / 2, rest = n - half;
  if (n <= 4 * kLeastHalved) {
    a.template triangularView<Eigen::Lower>() -= product<S>(b, b, Product::adjoint_right);
    return;
  }
  subtract_outer<S>(a.topLeftCorner(half, half), b.topRows(half));
  add_product<S>(a.bottomLeftCorner(rest, half), b.bottomRows(rest), b.topRows(half),
                 Product::adjoint_right, -1);
  subtract_outer<S>(a.bottomRightCorner(rest, rest), b.bottomRows(rest));
}

// One round of Cholesky QR: a = a R^-1. False, with a unchanged, if the columns are too nearly
// dependent for a second round to end at rounding. Their sizes do not matter.
template <class S>
bool divide_by_root(Mat<S>& a) {
  Mat<S> gram = product<S>(a, a, Product::adjoint_left);
  const Reals squares = gram.diagonal().real();
  if (!(squares > kLeastSquare).all() || !squares.allFinite() || !cholesky<S>(gram) ||
      !(gram.diagonal().real().array().square() > kLeastGramShare * squares).all())
    return false;
  Mat<S> inverse = Mat<S>::Identity(a.cols(), a.cols());
  divide_by_adjoint<S>(gram, inverse);
  a = product<S>(a, inverse);
  return true;
}

template <class S>
bool pays_by_products(MatIn<S> a) {
  return a.rows() >= a.cols() && a.size() * a.cols() >= kLeastProductWork;
}

// The SVD from the eigenvectors of the Gram matrix, if a is well enough conditioned.
template <class S>
std::optional<Svd<S>> svd_by_products(MatIn<S> a) {
  const Mat<S> gram = product<S>(a, a, Product::adjoint_left);
  if (!gram.allFinite()) return std::nullopt;
  Eigenpairs<S> pairs = eigenpairs<S>(gram, kInfinity, a.cols());
  if (!(pairs.values.minCoeff() > std::max(kLeastSquare, kLeastGramShare * pairs.values[0])))
    return std::nullopt;
  Mat<S> u = product<S>(a, pairs.vectors);
  if (!divide_by_root(u)) return std::nullopt;
  return Svd<S>{std::move(u), pairs.values.sqrt(), std::move(pairs.vectors)};
}

}  // namespace

template <class S>
Svd<S> svd(MatIn<S> a) {
  if (a.size() == 0) return {Mat<S>(a.rows(), 0), Reals(), Mat<S>(a.cols(), 0)};
  if (pays_by_products<S>(a)) {
    if (std::optional<Svd<S>> quick = svd_by_products<S>(a)) return std::move(*quick);
  }
  Mat<S> qr = a, u = Mat<S>::Zero(a.rows(), a.cols());
  const Vec<S> coefficients = reflect_to_triangle<S>(qr);
  constexpr int kOptions =
      Eigen::ComputeFullU | Eigen::ComputeFullV | static_cast<int>(Eigen::NoQRPreconditioner);
  const Eigen::JacobiSVD<Mat<S>, kOptions> solver(
      Mat<S>(qr.topRows(a.cols()).template triangularView<Eigen::Upper>()));
  require_success(solver.info() == Eigen::Success);
  u.topRows(a.cols()) = solver.matrixU();
  apply_q<S>(qr, coefficients, u);
  return {std::move(u), solver.singularValues(), solver.matrixV()};
}

template <class S>
Eigenpairs<S> eigenpairs(MatIn<S> hermitian, double least, Index extra) {
  const Index n = hermitian.rows();
  if (n == 0) return {};
  Mat<S> packed = hermitian.template triangularView<Eigen::Lower>();
  require_success(packed.allFinite());
  const double unit = std::max(packed.cwiseAbs().maxCoeff(), std::numeric_limits<double>::min());
  packed *= 1 / unit;
  const Eigen::Tridiagonalization<Mat<S>> reduced(packed);
  Eigen::SelfAdjointEigenSolver<Mat<double>> solver;
  const bool with_vectors = least < kInfinity || extra > 0;
  solver.computeFromTridiagonal(reduced.diagonal(), reduced.subDiagonal(),
                                with_vectors ? Eigen::ComputeEigenvectors : Eigen::EigenvaluesOnly);
  require_success(solver.info() == Eigen::Success);
  Eigenpairs<S> result{solver.eigenvalues().reverse() * unit, Mat<S>(n, 0)};
  if (!with_vectors) return result;
  const Index count = std::min(n, (result.values > least).count() + extra);
  result.vectors = solver.eigenvectors().rightCols(count).rowwise().reverse().template cast<S>();
  packed = reduced.packedMatrix();
  apply_q<S>(packed.bottomRows(n - 1), reduced.householderCoefficients().head(n - 1),
             result.vectors.bottomRows(n - 1));
  return result;
}

template <class S>
Mat<S> orthonormal_basis(MatIn<S> a) {
  if (pays_by_products<S>(a)) {
    if (Mat<S> q = a; divide_by_root(q) && divide_by_root(q)) return q;
  }
  Mat<S> qr = a, q = Mat<S>::Identity(a.rows(), std::min(a.rows(), a.cols()));
  apply_q<S>(qr, reflect_to_triangle<S>(qr), q);
  return q;
}

template <class S>
void triangularize(MatOut<S> a) {
  reflect_to_triangle<S>(a);
}

template <class S>
bool cholesky(MatOut<S> a) {
  const Index n = a.rows(), half = n / 2, rest = n - half;
  if (n > kLeastHalved) {
    if (!cholesky<S>(a.topLeftCorner(half, half))) return false;
    divide_by_adjoint<S>(a.topLeftCorner(half, half), a.bottomLeftCorner(rest, half));
    subtract_outer<S>(a.bottomRightCorner(rest, rest), a.bottomLeftCorner(rest, half));
    return cholesky<S>(a.bottomRightCorner(rest, rest));
  }
  for (Index col = 0; col < n; ++col) {
    for (Index p = 0; p < col; ++p) {
      for (Index row = col; row < n; ++row) a(row, col) -= a(row, p) * conj(a(col, p));
    }
    if (!(real(a(col, col)) > 0)) return false;
    const double pivot = std::sqrt(real(a(col, col)));
    a(col, col) = pivot;
    for (Index row = col + 1; row < n; ++row) a(row, col) /= pivot;
  }
  return true;
}

template <class S>
void solve_lower(MatIn<S> lower, MatOut<S> b) {
  const Index n = b.rows(), half = n / 2, rest = n - half;
  if (n > kLeastHalved) {
    solve_lower<S>(lower.topLeftCorner(half, half), b.topRows(half));
    add_product<S>(b.bottomRows(rest), lower.bottomLeftCorner(rest, half), b.topRows(half),
                   Product::plain, -1);
    return solve_lower<S>(lower.bottomRightCorner(rest, rest), b.bottomRows(rest));
  }
  for (Index row = 0; row < n; ++row) {
    const S inverse = 1.0 / lower(row, row);
    for (Index j = 0; j < b.cols(); ++j) {
      S sum = b(row, j);
      for (Index p = 0; p < row; ++p) sum -= lower(row, p) * b(p, j);
      b(row, j) = sum * inverse;
    }
  }
}

template <class S>
Mat<S> semidefinite_root(MatIn<S> hermitian) {
  constexpr double kTiny = 1e-200;  // stands in for a zero on the diagonal
  for (double lift = 16 * kEpsilon; lift < 1e3; lift *= 100) {
    Mat<S> root = hermitian.template triangularView<Eigen::Lower>();
    for (Index i = 0; i < root.rows(); ++i) root(i, i) = std::abs(root(i, i)) * (1 + lift) + kTiny;
    if (cholesky<S>(root)) return root;
  }
  throw std::runtime_error("a covariance matrix is not positive semidefinite");
}

template <class S>
Mat<S> semidefinite_inverse(MatIn<S> hermitian) {
  Mat<S> half = Mat<S>::Identity(hermitian.rows(), hermitian.rows());
  if (half.size() == 0) return half;
  solve_lower<S>(semidefinite_root<S>(hermitian), half);
  return product<S>(half, half, Product::adjoint_left);
}

#define INSTANTIATE(S)                                           \
  template Svd<S> svd<S>(MatIn<S>);                              \
  template Eigenpairs<S> eigenpairs<S>(MatIn<S>, double, Index); \
  template Mat<S> orthonormal_basis<S>(MatIn<S>);                \
  template void triangularize<S>(MatOut<S>);                     \
  template bool cholesky<S>(MatOut<S>);                          \
  template void solve_lower<S>(MatIn<S>, MatOut<S>);             \
  template Mat<S> semidefinite_inverse<S>(MatIn<S>);             \
  template Mat<S> semidefinite_root<S>(MatIn<S>);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
