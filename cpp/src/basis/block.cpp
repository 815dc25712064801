#include "basis/block.hpp"

#include "linalg/products.hpp"

namespace robustmc::detail {

template <class S>
void Block<S>::correlate(const Frame<S>& u, const S* x, MatOut<S> out) const {
  out.setZero();
  if (has_bases()) return add_product<S>(out, u.columns, as_signals(x), Product::adjoint_left);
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
  if (has_bases()) {
    Vec<S> fitted(n_values());
    observe(product<S>(u.columns, c), fitted.data());
    Eigen::Map<Vec<S>>(x, n_values()) -= fitted;
    return;
  }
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
  if (has_bases()) return add_product<S>(out, w, as_signals(x), Product::adjoint_right);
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
    for (Index p = starts[j]; p < starts[j + 1]; ++p) {
      x[p] = has_bases() ? bases[j].col(listed[p]).dot(signals.col(j)) : signals(listed[p], j);
    }
  }
}

template <class S>
void Block<S>::add_to(const S* x, MatOut<S> signals) const {
  if (!packed) {
    signals += Eigen::Map<const Mat<S>>(x, rows, cols);
    return;
  }
  for (Index j = 0; j < cols; ++j) {
    for (Index p = starts[j]; p < starts[j + 1]; ++p) {
      if (has_bases()) {
        signals.col(j) += bases[j].col(listed[p]) * x[p];
      } else {
        signals(listed[p], j) += x[p];
      }
    }
  }
}

template <class S>
void Block<S>::to_coefficients(MatOut<S> signals) const {
  for (Index j = 0; j < length(bases); ++j) {
    signals.col(j) = product<S>(bases[j], signals.col(j), Product::adjoint_left);
  }
}

template <class S>
Mat<S> Block<S>::as_signals(const S* x) const {
  Mat<S> signals = Mat<S>::Zero(rows, cols);
  add_to(x, signals);
  return signals;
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
