#include "linalg/masked_least_squares.hpp"

#include "linalg/decompositions.hpp"

namespace robustmc::detail {
namespace {

// The normal equations lose a factor of 1 / pivot in accuracy: at this pivot, four of 16 digits.
constexpr double kLeastPivot = 1e-4;

}  // namespace

template <class S>
void MaskedLeastSquares<S>::set_problem(const TallMatrix<S>& directions, const MaskedVector<S>& x,
                                        const S* correlation) {
  directions_ = &directions;
  x_ = x;
  correlation_ = correlation;
  system_.set_gram({directions.rows.data(), x.listed, x.n_listed}, !x.packed);
}

template <class S>
void MaskedLeastSquares<S>::solve(const Reals& ridge, S* c, S* steps) {
  const double size = x_.packed ? system_.largest_diagonal() : 1;  // what rounding is relative to
  if (system_.factor(ridge, kLeastPivot * size)) {
    std::copy_n(correlation_, k_, c);
    system_.solve_lower(c);
  } else {
    factor_by_reflections(ridge, c);
  }
  if (steps) std::copy_n(c, k_, steps);
  system_.solve_upper(c);
}

// QR of [U x; sqrt(ridge) 0]. The ridge rows give it full rank, so it needs no pivoting.
template <class S>
void MaskedLeastSquares<S>::factor_by_reflections(const Reals& ridge, S* steps) {
  auto stacked = stacked_.matrix(x_.observed() + k_, k_ + 1);
  Index filled = 0;
  x_.for_each_observed([&](Index row, S value) {
    for (Index i = 0; i < k_; ++i) stacked(filled, i) = conj(directions_->rows(i, row));
    stacked(filled++, k_) = value;
  });
  stacked.bottomRows(k_).setZero();
  for (Index i = 0; i < k_; ++i) stacked(filled + i, i) = std::sqrt(ridge[i]);
  triangularize<S>(stacked);
  system_.adopt(stacked);
  for (Index i = 0; i < k_; ++i) {
    steps[i] = real(stacked(i, i)) < 0 ? -stacked(i, k_) : stacked(i, k_);
  }
}

#define INSTANTIATE(S) template class MaskedLeastSquares<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
