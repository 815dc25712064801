#include "input/block.hpp"

#include "linalg/products.hpp"

namespace robustmc::detail {

template <class S>
void Block<S>::drop(std::vector<Cell> cells) {
  dropped = std::move(cells);
  if (dropped.empty()) return;
  const Indices old = std::exchange(listed, {}), old_starts = starts;
  S* x = values.data();
  auto next = dropped.begin();
  for (Index j = 0; j < cols; ++j) {
    const auto at = [&] { return next != dropped.end() && next->col == j ? next->row : rows; };
    for (Index p = old_starts[j]; p < old_starts[j + 1] || at() < rows;) {
      const Index row = p < old_starts[j + 1] ? old[p] : rows;
      if (row < at()) {
        if (packed) x[listed.size()] = x[p];
        listed.push_back(old[p++]);
      } else if (packed) {
        ++p, ++next;
      } else {
        x[j * rows + at()] = 0;
        listed.push_back(next++->row);
      }
    }
    starts[j + 1] = length(listed);
    energy[j] = column(j).squared_norm();
  }
}

template <class S>
void Block<S>::correlate(const TallMatrix<S>& u, const S* x, MatOut<S> out) const {
  if (packed) {
    kernels<S>().correlate_listed(const_panel(u.rows), listing(), x, panel<S>(out));
  } else if (u.rank() > 0) {
    kernels<S>().correlate(const_panel(u.columns), x, panel<S>(out));
  }
}

template <class S>
void Block<S>::subtract(const TallMatrix<S>& u, MatIn<S> c, const S* x, S* out) const {
  if (packed) {
    kernels<S>().subtract_listed(const_panel(u.rows), listing(), const_panel(c), x, out);
  } else {
    kernels<S>().subtract(const_panel(u.columns), const_panel(c), x, out);
    clear_gaps(out);
  }
}

template <class S>
void Block<S>::accumulate(MatIn<S> w, const S* x, MatOut<S> out) const {
  if (packed) {
    kernels<S>().accumulate_listed(const_panel(w), listing(), x, panel<S>(out));
  } else {
    add_product<S>(out, w, Eigen::Map<const Mat<S>>(x, rows, cols), Product::adjoint_right);
  }
}

template <class S>
void Block<S>::scale_rows(const Reals& factors, const S* x, S* out) const {
  if (packed) {
    for (Index p = 0; p < n_values(); ++p) out[p] = x[p] * factors[listed[p]];
    return;
  }
  for (Index j = 0; j < cols; ++j, x += rows, out += rows) {
    for (Index i = 0; i < rows; ++i) out[i] = x[i] * factors[i];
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
  for (Index j = 0; j < cols; ++j) clear_gaps(j, x + j * rows);
}

#define INSTANTIATE(S) template struct Block<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
