#include "basis/block.hpp"

#include "linalg/products.hpp"

namespace robustmc::detail {

template <class S>
void Block<S>::correlate(const Frame<S>& u, const S* x, MatOut<S> out) const {
  out.setZero();
  if (!packed) {
    add_product<S>(out, u.columns, Eigen::Map<const Mat<S>>(x, rows, cols), Product::adjoint_left);
    return;
  }
  for (Index j = 0; j < cols; ++j) {
    for (Index p = starts[j]; p < starts[j + 1]; ++p) {
      out.col(j) += u.rows.col(listed[p]).head(u.rank()) * x[p];
    }
  }
}

template <class S>
void Block<S>::subtract(const Frame<S>& u, MatIn<S> c, S* x) const {
  if (!packed) {
    add_product<S>(Eigen::Map<Mat<S>>(x, rows, cols), u.columns, c, Product::plain, -1);
    clear_gaps(x);
    return;
  }
  for (Index j = 0; j < cols; ++j) {
    for (Index p = starts[j]; p < starts[j + 1]; ++p) {
      x[p] -= u.rows.col(listed[p]).head(u.rank()).dot(c.col(j));
    }
  }
}

template <class S>
void Block<S>::accumulate(MatIn<S> w, const S* x, MatOut<S> out) const {
  if (!packed) {
    add_product<S>(out, w, Eigen::Map<const Mat<S>>(x, rows, cols), Product::adjoint_right);
    return;
  }
  for (Index j = 0; j < cols; ++j) {
    for (Index p = starts[j]; p < starts[j + 1]; ++p) out.col(listed[p]) += w.col(j) * conj(x[p]);
  }
}

template <class S>
void Block<S>::observe(MatIn<S> signals, S* x) const {
  if (!packed) {
    Eigen::Map<Mat<S>>(x, rows, cols) = signals;
    clear_gaps(x);
    return;
  }
  for (Index j = 0; j < cols; ++j) {
    for (Index p = starts[j]; p < starts[j + 1]; ++p) x[p] = signals(listed[p], j);
  }
}

template <class S>
void Block<S>::add_to(const S* x, MatOut<S> signals) const {
  if (!packed) {
    signals += Eigen::Map<const Mat<S>>(x, rows, cols);
    return;
  }
  for (Index j = 0; j < cols; ++j) {
    for (Index p = starts[j]; p < starts[j + 1]; ++p) signals(listed[p], j) += x[p];
  }
}

template <class S>
void Block<S>::clear_gaps(S* x) const {
  for (Index j = 0; j < cols; ++j) {
    for (Index p = starts[j]; p < starts[j + 1]; ++p) x[j * rows + listed[p]] = 0;
  }
}

#define INSTANTIATE(S) template struct Block<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace robustmc::detail
