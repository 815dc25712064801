#include "fit/weights.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

// A column's own pull on the subspace is undone by dividing its residual by 1 - influence. That
// estimate is no good very near 1, so the influence is capped here.
constexpr double kMostInfluence = 0.999;
// The floor never lies above this quantile, so that some columns can always be outliers.
constexpr double kHighestFloor = 0.75;
// The floor of a feature is found among levels of noise this far apart, of which there are few.
constexpr double kLevelRatio = 4;
constexpr Index kMostLevels = 64;
// Observations under the floor that a feature needs for each unknown of its row, and beyond those.
constexpr double kObservationsPerUnknown = 3, kSpareObservations = 2;

// The informative columns, quietest first.
template <class S>
Indices by_noise(ThreadPool& pool, const Posterior<S>& posterior, const Reals& noise) {
  std::vector<std::pair<double, Index>> pairs;
  for (Index j = 0; j < noise.size(); ++j) {
    if (posterior.is_informative(j)) pairs.emplace_back(noise[j], j);
  }
  Index compared = 0;
  std::stable_sort(pairs.begin(), pairs.end(), [&](const auto& a, const auto& b) {
    if (++compared % kStepsPerCheckpoint == 0) pool.checkpoint();
    return a.first < b.first;
  });
  Indices order;
  for (const auto& pair : pairs) order.push_back(pair.second);
  return order;
}

// The columns under the floor must have degrees of freedom to spare over the subspace's
// parameters, or they could be fitted exactly by mere choice.
double overall_floor(const Indices& order, const Reals& noise, const Reals& dof, double parameters,
                     double least_quantile) {
  double total = 0;
  for (const Index j : order) total += dof[j];
  double wanted = std::min(std::max(least_quantile * total, kOverdetermined * parameters),
                           kHighestFloor * total);
  for (const Index j : order) {
    if ((wanted -= dof[j]) <= 0) return noise[j];
  }
  return 0;
}

// The same for each feature and the columns that observe it; 0 where the overall floor will do.
// Otherwise, where gaps come in bands, the columns of one band would take over the weights and
// leave the other rows behind.
template <class S>
Reals feature_floors(const ColumnSet<S>& columns, const Indices& order, const Reals& noise,
                     double overall, double unknowns, double least_quantile) {
  const Index m = columns.rows();
  Indices level(noise.size(), -1);
  std::vector<double> tops{0};
  double limit = kLevelRatio * overall;
  for (const Index j : order) {
    if (noise[j] > limit && length(tops) < kMostLevels) {
      tops.push_back(0);
      limit = kLevelRatio * noise[j];
    }
    level[j] = length(tops) - 1;
    if (level[j] > 0) tops.back() = noise[j];
  }
  Reals floors = Reals::Zero(m);
  if (tops.size() == 1) return floors;

  using Counts = Eigen::ArrayXXd;  // by level and row; an extra column counts for every row
  const Counts zero = Counts::Zero(length(tops), m + 1);
  const Counts counts =
      columns.sum(zero, [&](Counts& sum, const Block<S>& block, Index first, int) {
        for (Index j = 0; j < block.cols; ++j) {
          const Index at = level[first + j];
          if (at < 0) continue;
          if (!block.packed) sum(at, m) += 1;
          for (Index p = block.starts[j]; p < block.starts[j + 1]; ++p) {
            sum(at, block.listed[p]) += block.packed ? 1 : -1;
          }
        }
      });
  for (Index i = 0; i < m; ++i) {
    const auto own = counts.col(i) + counts.col(m);
    const double total = own.sum();
    double wanted = std::min(
        std::max(least_quantile * total, kObservationsPerUnknown * unknowns + kSpareObservations),
        kHighestFloor * total);
    for (Index at = 0; wanted > 0; wanted -= own[at++]) floors[i] = tops[at];
  }
  return floors;
}

}  // namespace

template <class S>
Reals robust_weights(const ColumnSet<S>& columns, const Subspace<S>& subspace,
                     const Posterior<S>& posterior, const Reals& pull, const WeightRule& rule) {
  const auto m = static_cast<double>(subspace.rows()), k = static_cast<double>(subspace.rank());
  // Without this leave-one-out correction, an outlier that tilts the subspace towards itself would
  // gain weight by it until it owned a direction. A row is fitted to just the columns that observe
  // it, so each has more pull on it than overall.
  const double seen = std::min(1.0, (posterior.dof.mean() + k) / m);
  const Reals capped = pull.min(kMostInfluence);
  const Reals noise = posterior.noise * (1 + capped / (seen * (1 - capped))).square() +
                      square(rule.precision) * posterior.size;

  const Indices order = by_noise(columns.pool(), posterior, noise);
  const double unknowns = k + subspace.centered();
  const double overall =
      overall_floor(order, noise, posterior.dof, unknowns * (m - k), rule.floor_quantile);
  Reals floor = Reals::Constant(noise.size(), overall);
  if (rule.by_feature) {
    const Reals floors =
        feature_floors(columns, order, noise, overall, unknowns, rule.floor_quantile);
    columns.for_each([&](const Block<S>& block, Index first, int) {
      for (Index j = 0; j < block.cols; ++j) {
        double& own = floor[first + j];
        block.column(j).for_each_observed([&](Index i, S) { own = std::max(own, floors[i]); });
      }
    });
  }
  return (noise > 0).select((noise + floor).inverse(), 0);
}

template <class S>
Reals influence(const Mat<S>& regressors, const Reals& weights, const Mat<S>& moment) {
  Mat<S> whitened = regressors;
  solve_lower<S>(semidefinite_root<S>(moment), whitened);
  return weights * whitened.colwise().squaredNorm().transpose().array();
}

template <class S>
Mat<S> weighted_moment(const Mat<S>& c, const Reals& weights) {
  return product<S>(c * weights.matrix().asDiagonal(), c, Product::adjoint_right);
}

#define INSTANTIATE(S)                                                                           \
  template Reals robust_weights<S>(const ColumnSet<S>&, const Subspace<S>&, const Posterior<S>&, \
                                   const Reals&, const WeightRule&);                             \
  template Reals influence<S>(const Mat<S>&, const Reals&, const Mat<S>&);                       \
  template Mat<S> weighted_moment<S>(const Mat<S>&, const Reals&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
