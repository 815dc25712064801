#include "fit/feature_noise.hpp"

#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct FeatureNoiseTuning {
  // Relative to its spread, a feature's noise variance is at least this share of this quantile.
  Tunable<double> least_relative_noise{"feature_noise.least_relative_noise", 1e-4};
  Tunable<double> noisier{"feature_noise.noisier", 0.75};
} feature_noise_tuning;

// Features are taken to be within this factor of a typical one, which keeps every square in range.
constexpr double kMostRatio = 0x1p45;
// One step changes a feature's noise variance by at most this factor beside the others'.
constexpr double kMostChange = 1e6;

// Column i holds q_i, such that u_i^H C u_i = Re <q_i, C> for a packed Hermitian C.
template <class S>
Mat<S> packed_outer_products(const TallMatrix<S>& u) {
  const Index k = u.rank();
  Mat<S> products(packed_size(k), u.rows.cols());
  for (Index i = 0; i < products.cols(); ++i) {
    S* out = products.col(i).data();
    for (Index col = 0; col < k; ++col) {
      for (Index row = col; row < k; ++row)
        *out++ = (row == col ? 1.0 : 2.0) * u.rows(row, i) * conj(u.rows(col, i));
    }
  }
  return products;
}

}  // namespace

template <class S>
NoiseLimits noise_limits(const FeatureStatistics<S>& statistics, double precision) {
  const double typical = std::exp(statistics.spread.log().mean());
  const auto in_range = [&](const Reals& sizes) -> Reals {
    return sizes.min(typical * kMostRatio);
  };
  // A rare 0/1 feature thus has a noise of half its step, and one without ties has no such floor.
  const Reals ties = statistics.tie_chance * statistics.deviation / 2;
  const Reals rounding =
      std::min(kAboveRounding * precision, std::sqrt(precision) / kAboveRounding) *
      statistics.deviation.max(statistics.median.array().abs());
  return {in_range(ties.max(rounding)).square(),
          in_range(statistics.spread).max(typical / kMostRatio), statistics.deviation > 0,
          2 * (ties > rounding).count() > ties.size()};
}

Reals NoiseLimits::floors(const Reals& whitening, double noise_variance) const {
  std::vector<double> relative;
  for (Index i = 0; i < spread.size(); ++i) {
    if (varies[i] || !varies.any())
      relative.push_back(noise_variance / square(whitening[i] * spread[i]));
  }
  return least.max(feature_noise_tuning.least_relative_noise() *
                   std::min(1.0, quantile(std::move(relative), feature_noise_tuning.noisier())) *
                   spread.square());
}

void NoiseSums::operator+=(const NoiseSums& other) {
  count += other.count;
  squares += other.squares;
  leverage += other.leverage;
}

template <class S>
NoiseSums noise_sums(const ColumnSet<S>& columns, const Subspace<S>& subspace,
                     const Posterior<S>& posterior, const Reals& weights) {
  const Mat<S> outer = packed_outer_products(subspace.directions);
  std::vector<Projector<S>> projectors(columns.pool().size(), Projector<S>(subspace));
  const Reals zero = Reals::Zero(columns.rows());
  const auto add = [&](NoiseSums& sum, const Block<S>& block, Index first, int worker) {
    const S* residual =
        projectors[worker].residual(block, posterior.coefficients.middleCols(first, block.cols));
    const auto covariance = posterior.covariance.middleCols(first, block.cols);
    Mat<S> all;
    if (!block.packed) all = product<S>(outer, covariance, Product::adjoint_left);
    for (Index j = 0; j < block.cols; ++j) {
      const double weight = weights[first + j];
      if (weight == 0) continue;
      block.column(j, residual).for_each_observed([&](Index i, S e) {
        const S leverage = block.packed ? outer.col(i).dot(covariance.col(j)) : all(i, j);
        sum.count[i] += 1;
        sum.squares[i] += weight * abs2(e);
        sum.leverage[i] += std::clamp(real(leverage), 0.0, 1.0);
      });
    }
  };
  return columns.sum(NoiseSums{zero, zero, zero}, add);
}

double noise_factor(double squares, double leverage, double count, bool over_relaxed) {
  if (!(count - leverage > kLeastDof && squares > 0)) return 1;
  return over_relaxed ? squares / (count - leverage) : (squares + leverage) / count;
}

NoiseStep noise_step(const NoiseSums& sums, const Reals& least, Index terms, bool over_relaxed) {
  const Index m = sums.count.size();
  const double common =
      noise_factor(sums.squares.sum(), sums.leverage.sum(), sums.count.sum(), over_relaxed);
  // The logarithm of a variance from d degrees of freedom has a variance of 2 / d by chance alone.
  const Reals dof = sums.count - sums.leverage - static_cast<double>(terms);
  Reals parting = Reals::Zero(m);
  double between = 0;
  for (Index i = 0; i < m; ++i) {
    if (!(dof[i] > kLeastDof)) continue;
    const double squares = std::max(sums.squares[i], std::numeric_limits<double>::min());
    const double feature_factor =
        noise_factor(squares, sums.leverage[i], sums.count[i], over_relaxed);
    parting[i] = std::log(std::clamp(feature_factor / common, 1 / kMostChange, kMostChange));
    between += (square(parting[i]) - 2 / dof[i]) / static_cast<double>(m);
  }
  Reals factors = Reals::Constant(m, common);
  if (between > 0) factors *= (parting * between / (between + 2 / dof.max(kLeastDof))).exp();
  const Reals free = sums.count - sums.leverage, raised = factors.max(least);
  return {raised, free.sum() > 0 ? (free * factors / raised).sum() / free.sum() : 1};
}

#define INSTANTIATE(S)                                                                           \
  template NoiseLimits noise_limits<S>(const FeatureStatistics<S>&, double);                     \
  template NoiseSums noise_sums<S>(const ColumnSet<S>&, const Subspace<S>&, const Posterior<S>&, \
                                   const Reals&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
