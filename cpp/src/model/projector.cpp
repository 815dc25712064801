#include "model/projector.hpp"

#include "linalg/products.hpp"

namespace robustmc::detail {

template <class S>
double Projector<S>::energy(const Block<S>& block, Index j) const {
  double squared_norm = block.energy[j];
  if (const Reals& whitening = subspace_->whitening; whitening.size() > 0) {
    const MaskedVector<S> x = block.column(j);
    squared_norm = 0;
    for (Index p = 0; p < x.size; ++p)
      squared_norm += abs2(x.values[p] * whitening[x.packed ? x.listed[p] : p]);
  }
  return std::max(squared_norm, center_energy_ * block.observed_share(j));
}

template <class S>
const S* Projector<S>::centered(const Block<S>& block) {
  const S* from = block.values.data();
  if (!subspace_->centered() && subspace_->whitening.size() == 0) return from;
  S* x = values_.reserve(block.n_values());
  if (subspace_->centered()) {
    block.subtract(subspace_->center, ones_.matrix(1, block.cols).setOnes(), from, x);
    from = x;
  }
  if (subspace_->whitening.size() > 0) block.scale_rows(subspace_->whitening, from, x);
  return x;
}

template <class S>
const S* Projector<S>::residual(const Block<S>& block, MatIn<S> c) {
  S* x = values_.reserve(block.n_values());
  block.subtract(subspace_->directions, c, centered(block), x);
  return x;
}

template <class S>
const double* Projector<S>::misfits(const Block<S>& block, MatIn<S> c) {
  double* out = misfits_.reserve(block.cols);
  if (block.packed || kIsComplex<S> || c.rows() > kMostSkinnyRank) {
    const S* x = residual(block, c);
    for (Index j = 0; j < block.cols; ++j) out[j] = block.column(j, x).squared_norm();
    return out;
  }
  // A few columns at a time, so that the residual never leaves the nearer caches.
  const S* x = centered(block);
  for (Index first = 0; first < block.cols; first += kTile) {
    auto tile = tile_.matrix(block.rows, std::min(kTile, block.cols - first));
    kernels<S>().subtract(const_panel(subspace_->directions.columns),
                          const_panel(c.middleCols(first, tile.cols())), x + block.offset(first),
                          tile.data());
    for (Index j = 0; j < tile.cols(); ++j) {
      block.clear_gaps(first + j, &tile(0, j));
      out[first + j] = sum_of_squares(&tile(0, j), block.rows);
    }
  }
  return out;
}

#define INSTANTIATE(S) template class Projector<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
