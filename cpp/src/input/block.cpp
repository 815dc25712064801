#include "input/block.hpp"

#include "linalg/products.hpp"
#include "linalg/skinny.hpp"

namespace robustmc::detail {

// A packed column meets one short row of U at a time, so these go by fixed lanes, not by loops
// whose length is known only at run time.

template <class S>
void Block<S>::correlate(const TallMatrix<S>& u, const S* x, MatOut<S> out) const {
  if (!packed) return skinny_correlate<S>(u.columns, x, out);
  out.setZero();
  if (has_bases()) return add_product<S>(out, u.columns, as_signals(x), Product::adjoint_left);
  for (Index j = 0; j < cols; ++j) {
    for (Index d = 0; d < u.rank(); d += kTile) {
      Lane<S> sum = Lane<S>::Zero();
      for (Index p = starts[j]; p < starts[j + 1]; ++p)
        sum += lane_at(&u.rows(d, listed[p])) * x[p];
      std::copy_n(sum.data(), std::min(kTile, u.rank() - d), &out(d, j));
    }
  }
}

template <class S>
void Block<S>::subtract(const TallMatrix<S>& u, MatIn<S> c, const S* x, S* out) const {
  if (!packed) {
    skinny_subtract<S>(u.columns, c, x, out);
    clear_gaps(out);
  } else if (has_bases()) {
    Vec<S> fitted(n_values());
    observe(product<S>(u.columns, c), fitted.data());
    for (Index p = 0; p < n_values(); ++p) out[p] = x[p] - fitted[p];
  } else {
    const Index size = u.rows.rows();
    Vec<S> own = Vec<S>::Zero(size);
    for (Index j = 0; j < cols; ++j) {
      own.head(u.rank()) = c.col(j);
      for (Index p = starts[j]; p < starts[j + 1]; ++p) {
        const S* row = u.rows.data() + listed[p] * size;
        Lane<S> sum = Lane<S>::Zero();
        for (Index d = 0; d < size; d += kTile)
          sum += lane_at(row + d).conjugate().cwiseProduct(lane_at(&own[d]));
        out[p] = x[p] - sum.sum();
      }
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
    Index d = 0;
    for (; d + kTile <= w.rows(); d += kTile) {
      const Lane<S> own = lane_at(w.col(j).data() + d);
      for (Index p = starts[j]; p < starts[j + 1]; ++p)
        out.template block<kTile, 1>(d, listed[p]) += own * conj(x[p]);
    }
    for (; d < w.rows(); ++d) {
      const S own = w(d, j);
      for (Index p = starts[j]; p < starts[j + 1]; ++p) out(d, listed[p]) += own * conj(x[p]);
    }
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
  for (Index j = 0; j < cols; ++j) clear_gaps(j, x + j * rows);
}

#define INSTANTIATE(S) template struct Block<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace robustmc::detail
