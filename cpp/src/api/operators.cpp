// The public functions that make operators.
#include "api/checks.hpp"
#include "bases/named.hpp"
#include "input/convert.hpp"
#include "linalg/products.hpp"
#include "runtime/memory.hpp"

namespace robustmc {

using namespace detail;

namespace {

// The matrix times x, or its adjoint. One that lies plainly by columns or by rows is read in place.
template <class S>
Matrix<S> times_matrix(const MatrixView<S>& a, const Matrix<S>& x, bool forward) {
  if (!has_shape(x, forward ? a.cols : a.rows, x.cols))
    refuse("an operator of ", a.rows, " x ", a.cols, " cannot take ", x.rows, " rows");
  const bool by_rows = lies_by_rows(a.values);
  const MatrixView<S> view = by_rows ? transposed(a) : a;
  Mat<S> copy;
  const S* data = static_cast<const S*>(view.values.data);
  Index stride = view.values.col_stride / Index{sizeof(S)};
  if (!has_plain_columns(view) || stride < view.rows || view.values.col_stride % sizeof(S) != 0) {
    copy.resize(view.rows, view.cols);
    convert_columns(view, consecutive(view.cols), copy.data());
    data = copy.data();
    stride = view.rows;
  }
  const Eigen::Map<const Mat<S>, 0, Eigen::OuterStride<>> b(data, view.rows, view.cols, stride);
  // By rows it holds b = A^T, and A x is the conjugate of b^H conj(x).
  const Mat<S> given = by_rows ? Mat<S>(as_eigen(x).conjugate()) : Mat<S>(as_eigen(x));
  Mat<S> result;
  if (forward != by_rows) {
    result = product<S>(b, given);
  } else if (stride == view.rows) {
    Mat<S> adjoint(given.cols(), b.cols());
    kernels<S>().correlate(const_panel(given), data, panel<S>(adjoint.setZero()));
    result = adjoint.adjoint();
  } else {
    result = product<S>(b, given, Product::adjoint_left);
  }
  return to_matrix<S>(by_rows ? Mat<S>(result.conjugate()) : result);
}

}  // namespace

template <class S>
Operator<S> stacked_operators(const MatrixView<S>& first, Index step) {
  check(first);
  if (first.is_sparse() || first.mask.data)
    refuse("an operator's matrix must be dense, with no mask");
  const auto one_way = [&](bool forward) {
    return [first, step, forward](Index j, const Matrix<S>& x) {
      MatrixView<S> layer = first;
      layer.values.data = static_cast<const char*>(first.values.data) + j * step;
      return times_matrix(layer, x, forward);
    };
  };
  return {first.cols, one_way(true), one_way(false), step == 0};
}

Operator<Complex> fourier_with_coils(const std::vector<Index>& shape, Matrix<Complex> coils) {
  const Basis<Complex> fourier = make_named_basis<Complex>(BasisName::fourier, shape);
  const Index m = fourier.size, count = coils.cols;
  if (count < 1 || !has_shape(coils, m, count))
    refuse("each coil needs a sensitivity for each of the ", m, " pixels");
  const auto gains = std::make_shared<const Mat<Complex>>(as_eigen(coils));
  const auto apply = [=](Index, const Matrix<Complex>& x) {
    if (!has_shape(x, m, x.cols)) refuse("the images have ", m, " pixels, not ", x.rows);
    Matrix<Complex> y(m, count * x.cols);
    for (Index p = 0; p < y.cols; ++p)
      as_eigen(y).col(p) = gains->col(p % count).cwiseProduct(as_eigen(x).col(p / count));
    fourier.to_coefficients(y);
    return y.rows = m * count, y.cols = x.cols, y;
  };
  const auto adjoint = [=](Index, Matrix<Complex> y) {
    if (!has_shape(y, m * count, y.cols)) refuse("k-space has ", m * count, " rows, not ", y.rows);
    Matrix<Complex> x(m, y.cols);
    y.rows = m, y.cols *= count;
    fourier.to_signals(y);
    for (Index p = 0; p < y.cols; ++p)
      as_eigen(x).col(p / count) +=
          gains->col(p % count).conjugate().cwiseProduct(as_eigen(y).col(p));
    return x;
  };
  return {m, apply, adjoint, true};
}

#define INSTANTIATE(S) template Operator<S> stacked_operators<S>(const MatrixView<S>&, Index);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc
