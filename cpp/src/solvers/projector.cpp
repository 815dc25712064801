#include "solvers/projector.hpp"

#include "linalg/products.hpp"

namespace robustmc::detail {

template <class S>
const Frame<S>& Projector<S>::frame_of(const Block<S>& block, Index j) {
  if (!block.has_bases()) return subspace_->frame;
  own_frame_ =
      Frame<S>(product<S>(block.bases[j], subspace_->frame.columns, Product::adjoint_left));
  return own_frame_;
}

template <class S>
const S* Projector<S>::centered(const Block<S>& block) {
  return subspace_->centered() ? centered_copy(block) : block.values.data();
}

template <class S>
const S* Projector<S>::residual(const Block<S>& block, MatIn<S> c) {
  S* x = centered_copy(block);
  block.subtract(subspace_->frame, c, x);
  return x;
}

template <class S>
S* Projector<S>::centered_copy(const Block<S>& block) {
  S* x = values_.reserve(block.n_values());
  std::copy_n(block.values.data(), block.n_values(), x);
  if (subspace_->centered()) {
    block.subtract(subspace_->center, ones_.matrix(1, block.cols).setOnes(), x);
  }
  return x;
}

#define INSTANTIATE(S) template class Projector<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace robustmc::detail
