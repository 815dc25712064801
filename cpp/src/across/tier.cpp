#include "across/tier.hpp"

#include "linalg/products.hpp"
#include "runtime/errors.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail::across {
namespace {

const struct TierTuning {
  // A feature's scale is drawn towards its tier's as by so many entries.
  Tunable<double> scale_dof{"across.scale_dof", 2};
} tier_tuning;

}  // namespace

template <class S>
void TierSums<S>::operator+=(const TierSums& other) {
  moment += other.moment;
  inverses += other.inverses;
  of_gaps += other.of_gaps;
  by_scatter += other.by_scatter;
  noise_squares += other.noise_squares;
  noise_dof += other.noise_dof;
}

template <class S>
void Conditioner<S>::solve(const Mat<S>& matrix, const Indices& places, double ridge,
                           const S* right) {
  const Index size = length(places);
  solution_.resize(size);
  if (size == 0) return;
  if (length(systems_) <= size) systems_.resize(size + 1);
  if (!systems_[size]) systems_[size] = std::make_unique<SmallSystem<S>>(size);
  packed_.resize(packed_size(size));
  S* next = packed_.data();
  for (Index a = 0; a < size; ++a) {
    const S* column = &matrix(0, places[a]);
    for (Index b = a; b < size; ++b) *next++ = column[places[b]];
    solution_[a] = right[places[a]];
  }
  SmallSystem<S>& system = *systems_[size];
  system.set_packed(packed_.data());
  if (!system.factor(ridge_.setConstant(matrix.rows(), ridge), 0))
    refuse_overflow("the covariance between samples");
  system.solve_lower(solution_.data());
  system.solve_upper(solution_.data());
}

template <class S>
void Conditioner<S>::invert() {
  if (!solution_.empty()) systems_[solution_.size()]->invert(packed_.data());
}

template <class S>
void Conditioner<S>::add_inverse(const Indices& places, Mat<S>& lower) const {
  const S* next = packed_.data();
  for (Index a = 0; a < length(places); ++a) {
    S* column = &lower(0, places[a]);
    for (Index b = a; b < length(places); ++b) column[places[b]] += *next++;
  }
}

template <class S>
void Conditioner<S>::condition(const Tier<S>& tier, double noise_variance, bool has_offsets,
                               Mat<S>& x, double* scales, const Extras& extras) {
  const Index n = x.rows(), count = x.cols();
  const Eigen::ArrayXX<bool> is_gap = x.array().real().isNaN();
  x = is_gap.select(S(0), x);
  const Flags by_gaps = 2 * is_gap.colwise().count().transpose() < (noise_variance > 0 ? 0 : n);
  Mat<S> pulls = Mat<S>::Zero(n, count), weights = pulls;
  if (by_gaps.any()) add_product<S>(pulls, tier.precision, x);
  for (Index f = 0; f < count; ++f) {
    observed_.clear();
    gaps_.clear();
    for (Index j = 0; j < n; ++j) (is_gap(j, f) ? gaps_ : observed_).push_back(j);
    const double ridge = noise_variance / scales[f];
    double distance = 0;
    if (by_gaps[f]) {
      solve(tier.precision, gaps_, 0, &pulls(0, f));
      distance = real(x.col(f).dot(pulls.col(f)));
      for (Index a = 0; a < length(gaps_); ++a) {
        distance -= real(conj(pulls(gaps_[a], f)) * solution_[a]);
        x(gaps_[a], f) = -solution_[a];
      }
    } else {
      solve(tier.scatter, observed_, ridge, &x(0, f));
      for (Index a = 0; a < length(observed_); ++a) weights(observed_[a], f) = solution_[a];
      distance = real(x.col(f).dot(weights.col(f)));
      x.col(f).setZero();
    }
    const double dof = tier_tuning.scale_dof;
    scales[f] = (dof * tier.typical_scale + std::max(0.0, distance)) /
                (dof + static_cast<double>(length(observed_) - has_offsets));

    if (!extras.sums && !extras.variances && !extras.misses) continue;
    invert();
    if (by_gaps[f]) {
      if (extras.sums) add_inverse(gaps_, extras.sums->of_gaps);
      for (Index a = 0; extras.variances && a < length(gaps_); ++a)
        (*extras.variances)(gaps_[a], f) = scales[f] * inverse_diagonal(a);
      continue;
    }
    for (Index a = 0; a < length(observed_); ++a) {
      if (extras.misses)
        (*extras.misses)(observed_[a], f) = abs2(solution_[a] / inverse_diagonal(a));
      if (!extras.sums) continue;
      extras.sums->noise_squares += abs2(ridge * solution_[a]);
      extras.sums->noise_dof += ridge * inverse_diagonal(a);
    }
    if (extras.sums) {
      add_inverse(observed_, extras.sums->inverses);
      extras.sums->by_scatter += 1;
    }
    if (extras.variances) {
      const Mat<S> links = tier.scatter(observed_, gaps_);
      const Mat<S> shared = product<S>(unpack(packed_.data(), length(observed_)), links);
      for (Index a = 0; a < length(gaps_); ++a) {
        const S left = tier.scatter(gaps_[a], gaps_[a]) - links.col(a).dot(shared.col(a));
        (*extras.variances)(gaps_[a], f) = scales[f] * std::max(0.0, real(left));
      }
    }
  }
  if (!by_gaps.all()) add_product<S>(x, tier.scatter, weights);
  if (!extras.sums) return;
  const Mat<S> scaled = scaled_columns<S>(x, Eigen::Map<Reals>(scales, count).rsqrt());
  add_product<S>(extras.sums->moment, scaled, scaled, Product::adjoint_right);
}

#define INSTANTIATE(S)         \
  template struct TierSums<S>; \
  template class Conditioner<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail::across
