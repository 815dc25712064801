#include "linalg/small_system.hpp"

namespace robustmc::detail {

template <class S>
SmallSystem<S>::SmallSystem(Index k)
    : k_(k),
      gram_(Mat<S>::Zero(padded(k), padded(k))),
      lower_(gram_),
      scratch_(Mat<S>::Zero(padded(k), std::max(padded(k), kGathered))),
      inverse_pivots_(Vec<S>::Ones(padded(k))) {}

template <class S>
void SmallSystem<S>::set_gram(const Gathered<S>& a, bool subtract_from_identity) {
  kernels_->set_gram(memory(), a.vectors, a.places, a.count, subtract_from_identity ? -1 : 1);
  if (subtract_from_identity) gram_.diagonal().head(k_).array() += 1;
}

template <class S>
void SmallSystem<S>::set_packed(const S* packed) {
  for (Index col = 0; col < k_; ++col) {
    for (Index row = col; row < k_; ++row) gram_(row, col) = *packed++;
  }
}

template <class S>
double SmallSystem<S>::largest_diagonal() const {
  double largest = 0;
  for (Index i = 0; i < k_; ++i) largest = std::max(largest, real(gram_(i, i)));
  return largest;
}

template <class S>
void SmallSystem<S>::adopt(MatIn<S> r) {
  for (Index col = 0; col < k_; ++col) {
    // Householder's diagonal is real; turning it positive leaves L L^H as it is.
    const double sign = real(r(col, col)) < 0 ? -1 : 1;
    inverse_pivots_[col] = sign / real(r(col, col));
    for (Index row = col + 1; row < k_; ++row) lower_(row, col) = sign * conj(r(col, row));
  }
}

template <class S>
double SmallSystem<S>::log_determinant() const {
  // A logarithm costs more than a small solve, so it is taken only when the product must not grow.
  constexpr double kLarge = 1e100;
  double sum = 0, inverse = 1;
  for (Index i = 0; i < k_; ++i) {
    inverse *= real(inverse_pivots_[i]);
    if (inverse > kLarge || inverse < 1 / kLarge) sum += std::log(std::exchange(inverse, 1));
  }
  return -2 * (sum + std::log(inverse));
}

template <class S>
void add_packed_product(const S* packed, Index k, const S* x, S* out) {
  for (Index col = 0; col < k; packed += k - col++) {
    const Eigen::Map<const Vec<S>> below(packed + 1, k - col - 1);
    out[col] += packed[0] * x[col] + below.dot(Eigen::Map<const Vec<S>>(x + col + 1, below.size()));
    Eigen::Map<Vec<S>>(out + col + 1, below.size()) += below * x[col];
  }
}

template <class S>
Mat<S> unpack(const S* packed, Index k) {
  Mat<S> full(k, k);
  for (Index col = 0; col < k; ++col) {
    for (Index row = col; row < k; ++row) {
      full(col, row) = conj(*packed);
      full(row, col) = *packed++;
    }
  }
  return full;
}

#define INSTANTIATE(S)                                                \
  template class SmallSystem<S>;                                      \
  template void add_packed_product<S>(const S*, Index, const S*, S*); \
  template Mat<S> unpack<S>(const S*, Index);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
