#include "impute/stacking.hpp"

#include "linalg/products.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct StackingTuning {
  // A prior on the weights counts for this many cells: that of equal weights among all the
  // features, and that of the pooled weights in one.
  Tunable<double> equal_prior_cells{"stacking.equal_prior_cells", 10};
  Tunable<double> pooled_prior_cells{"stacking.pooled_prior_cells", 100};
  Tunable<double> wider_prior_cells{"stacking.wider_prior_cells", 100};  // those of all situations
  // The second, for distributions. At 10, the intervals of wide tables are 3% worse.
  Tunable<double> distribution_prior_cells{"stacking.distribution_prior_cells", 40};
  // A forecast with less weight than this is not worth evaluating.
  Tunable<double> least_weight{"stacking.least_weight", 0.01};
  Tunable<double> idle_mean{"stacking.idle_mean", 0.05};  // the most that is "a few percent"
  // No cell counts for more than one this many typical errors off, so that a few cannot decide.
  Tunable<double> most_error{"stacking.most_error", 6};
  // EM steps for the weights of a mixture. More would only move weight among equally good
  // forecasts.
  Tunable<int> mixture_steps{"stacking.mixture_steps", 20};
  // A gain counts from this many standard errors, since the weights were chosen on the same cells:
  // the first over all features, and the second in one of many. Without this
  // test, a table of pure noise gets fills that claim to know something.
  Tunable<double> pooled_standard_errors{"stacking.pooled_standard_errors", 2.5};
  Tunable<double> feature_standard_errors{"stacking.feature_standard_errors", 4};
  // Among a handful of cells none is so large, so this share of the error counts too.
  Tunable<double> large_gain{"stacking.large_gain", 0.5};
  // However sure, a gain under this share of the error is none.
  Tunable<double> least_gain{"stacking.least_gain", 0.01};
} stacking_tuning;

constexpr int kWinsorizingSteps = 12, kReweightings = 3;
// The search on the simplex ends at a gain of this share, or after so many moves for each weight.
constexpr double kSimplexTolerance = 1e-6;
constexpr Index kMovesPerWeight = 10;

Vec<double> equal_weights(const Flags& allowed) {
  return allowed.cast<double>() / static_cast<double>(allowed.count());
}

Vec<double> without_slight(const Vec<double>& weights) {
  const Vec<double> kept =
      (weights.array() < std::min(stacking_tuning.least_weight(), weights.maxCoeff()))
          .select(0, weights);
  return kept / kept.sum();
}

// The pooled weights, moved as feature i's are from those among the wider cells.
Vec<double> prior_of_feature(const Vec<double>& pooled, const Weights* wider, Index i) {
  if (!wider) return pooled;
  const Vec<double> moved = (pooled + wider->by_feature.col(i) - wider->pooled).cwiseMax(0);
  return moved / moved.sum();
}

// One feature's errors, with the cells that every forecast misses by far scaled down.
template <class S>
struct FeatureErrors {
  FeatureErrors(const Mat<S>& all, const Flags& allowed, const Indices& cells)
      : errors(all(Eigen::placeholders::all, cells)) {
    Mat<double> squares = errors.cwiseAbs2();
    for (Index place = 0; place < allowed.size(); ++place) {
      if (!allowed[place]) squares.row(place).setConstant(kInfinity);
    }
    Index best = 0;
    squares.cwiseSqrt().rowwise().sum().minCoeff(&best);
    typical = winsorized_mean(squares.row(best).transpose());
    const Reals least = squares.colwise().minCoeff().transpose();
    const double most = square(stacking_tuning.most_error()) * typical;
    errors = scaled_columns<S>(errors, (least > most).select((most / least).sqrt(), 1));
    gram = product<S>(errors, errors, Product::adjoint_right).real();
  }

  Reals squares(const Vec<double>& weights) const {
    return product<S>(errors, weights.cast<S>(), Product::adjoint_left).array().abs2();
  }

  Mat<S> errors;
  Mat<double> gram;
  double typical;  // the squared error of the best forecast
};

// Minimises the sum over cells of log(typical + their feature's mean squared error), by iterative
// reweighting. Under the plain sum, one feature with huge errors would decide for all.
template <class S>
Vec<double> pooled_weights(const std::vector<std::optional<FeatureErrors<S>>>& features,
                           double typical, const Flags& allowed, StackingPrior prior) {
  const Vec<double> equal = prior.wider ? prior.wider->pooled : equal_weights(allowed);
  const double prior_cells = prior.dependence * (prior.wider ? stacking_tuning.wider_prior_cells()
                                                             : stacking_tuning.equal_prior_cells());
  Vec<double> weights = equal;
  for (int step = 0; step < kReweightings; ++step) {
    Mat<double> gram = Mat<double>::Zero(equal.size(), equal.size());
    for (const auto& feature : features) {
      if (!feature) continue;
      const double error =
          weights.dot(feature->gram * weights) / static_cast<double>(feature->errors.cols());
      if (error > 0) gram += 2 * typical / (typical + error) * feature->gram;
    }
    weights = least_squares_on_simplex(gram, prior_cells * typical, equal, allowed);
  }
  return without_slight(weights);
}

// Sums over cells of what the weights gain on the mean, each as a share of the larger of its
// feature's two errors.
struct Gain {
  double cells = 0, sum = 0, squares = 0;

  void add(const Reals& errors, const Reals& of_mean) {
    const double larger = std::max(of_mean.mean(), errors.mean());
    if (!(larger > 0)) return;
    const Reals gain = (of_mean - errors) / larger;
    cells += static_cast<double>(gain.size());
    sum += gain.sum();
    squares += gain.square().sum();
  }
  bool is_sure(double standard_errors) const {
    return sum > stacking_tuning.least_gain() * cells &&
           square(sum) > square(standard_errors) * (squares - square(sum) / cells);
  }
  bool is_large() const { return sum > stacking_tuning.large_gain() * cells; }
};

// A few percent on the mean cost next to nothing in squares, yet double the small values of a
// skewed feature, such as the populations of `emissions`. So they stay only where they surely gain.
template <class S>
Vec<double> without_idle_mean(const FeatureErrors<S>& feature, const Vec<double>& weights,
                              Index mean_place) {
  const double share = weights[mean_place];
  if (share == 0 || share > stacking_tuning.idle_mean) return weights;
  Vec<double> others = weights / (1 - share);
  others[mean_place] = 0;
  Gain gain;
  gain.add(feature.squares(weights), feature.squares(others));
  return gain.is_sure(stacking_tuning.feature_standard_errors()) ? weights : others;
}

// EM for the weights of a mixture, under a Dirichlet prior.
Vec<double> mixture_weights(const Mat<double>& densities, const Vec<double>& prior,
                            double prior_cells) {
  Vec<double> weights = prior;
  for (int step = 0; step < stacking_tuning.mixture_steps(); ++step) {
    const Reals mixed = (densities.transpose() * weights).array();
    const Vec<double> inverse =
        (mixed > std::sqrt(std::numeric_limits<double>::min())).select(mixed.inverse(), 0);
    weights = weights.cwiseProduct(densities * inverse) + prior_cells * prior;
    weights /= weights.sum();
  }
  return weights;
}

}  // namespace

double winsorized_mean(const Reals& squares) {
  double mean = squares.mean();
  for (int step = 0; step < kWinsorizingSteps; ++step)
    mean = squares.min(square(stacking_tuning.most_error()) * mean).mean();
  return mean;
}

// Each move shifts weight within the pair that gains most (sequential minimal optimisation).
Vec<double> least_squares_on_simplex(Mat<double> gram, double ridge, const Vec<double>& prior,
                                     const Flags& allowed) {
  const Index count = prior.size();
  Vec<double> weights = prior, slope = gram * prior;
  double value = prior.dot(slope);
  gram.diagonal().array() += ridge;
  for (Index move = 0; move < kMovesPerWeight * count; ++move) {
    Index from = 0, to = 0;
    double gain = 0, amount = 0;
    for (Index a = 0; a < count; ++a) {
      for (Index b = 0; b < count && weights[a] > 0; ++b) {
        const double fall = slope[a] - slope[b];
        if (!(fall > 0 && allowed[b])) continue;
        const double curvature = std::max(0.0, gram(a, a) + gram(b, b) - 2 * gram(b, a));
        const double moved = std::min(fall / curvature, weights[a]);
        if (const double gained = moved * (2 * fall - moved * curvature); gained > gain)
          std::tie(gain, amount, from, to) = std::tuple(gained, moved, a, b);
      }
    }

    weights[from] -= amount;
    weights[to] += amount;
    slope += amount * (gram.col(to) - gram.col(from));
    value -= gain;
    if (!(gain > kSimplexTolerance * value)) break;
  }
  return weights;
}

template <class S>
Weights stack_means(const Mat<S>& errors, const Flags& allowed, Index mean_place,
                    const CellsByFeature& cells, StackingPrior prior) {
  const Index count = allowed.size(), m = length(cells);
  std::vector<std::optional<FeatureErrors<S>>> features(m);
  double typical = 0, tested = 0;
  for (Index i = 0; i < m; ++i) {
    if (cells[i].empty()) continue;
    features[i].emplace(errors, allowed, cells[i]);
    typical += static_cast<double>(cells[i].size()) * features[i]->typical;
    tested += static_cast<double>(cells[i].size());
  }
  typical /= std::max(1.0, tested);
  Weights weights;
  weights.pooled = pooled_weights(features, typical, allowed, prior);
  weights.by_feature.resize(count, m);
  for (Index i = 0; i < m; ++i)
    weights.by_feature.col(i) = prior_of_feature(weights.pooled, prior.wider, i);
  if (!allowed[mean_place]) return weights;

  const Vec<double> mean_alone = Vec<double>::Unit(count, mean_place);
  Gain pooled_gain;
  Flags is_sure = Flags::Zero(m);
  for (Index i = 0; i < m; ++i) {
    if (!features[i]) continue;
    const FeatureErrors<S>& feature = *features[i];
    // From few cells the least error flatters, so it is averaged with the pooled one.
    const auto n = static_cast<double>(cells[i].size());
    const double noise = std::pow(feature.typical, n / (n + 1)) * std::pow(typical, 1 / (n + 1));
    if (n > 1) {
      weights.by_feature.col(i) = without_slight(least_squares_on_simplex(
          feature.gram, prior.dependence * stacking_tuning.pooled_prior_cells() * noise,
          weights.by_feature.col(i), allowed));
    }
    weights.by_feature.col(i) = without_idle_mean(feature, weights.by_feature.col(i), mean_place);
    Gain gain;
    gain.add(feature.squares(weights.by_feature.col(i)), feature.squares(mean_alone));
    is_sure[i] = n > square(stacking_tuning.feature_standard_errors()) &&
                 gain.is_sure(stacking_tuning.feature_standard_errors());
    pooled_gain.add(feature.squares(weights.pooled), feature.squares(mean_alone));
  }
  if (prior.wider || pooled_gain.is_sure(stacking_tuning.pooled_standard_errors()) ||
      pooled_gain.is_large())
    return weights;
  for (Index i = 0; i < m; ++i) {
    if (!is_sure[i]) weights.by_feature.col(i) = mean_alone;
  }
  weights.pooled = weights.by_feature.rowwise().mean();
  return weights;
}

Weights stack_distributions(const Mat<double>& densities, const Flags& allowed,
                            const CellsByFeature& cells, StackingPrior prior) {
  Indices all;
  for (const Indices& of_feature : cells)
    all.insert(all.end(), of_feature.begin(), of_feature.end());
  const Vec<double> pooled =
      mixture_weights(densities(Eigen::placeholders::all, all), equal_weights(allowed),
                      stacking_tuning.equal_prior_cells() + prior.dependence - 1);
  Weights weights{without_slight(pooled), without_slight(pooled).replicate(1, length(cells))};
  for (Index i = 0; i < length(cells); ++i) {
    if (length(cells[i]) < 2) continue;
    weights.by_feature.col(i) = without_slight(
        mixture_weights(densities(Eigen::placeholders::all, cells[i]), pooled,
                        prior.dependence * stacking_tuning.distribution_prior_cells()));
  }
  return weights;
}

#define INSTANTIATE(S)                                                                       \
  template Weights stack_means<S>(const Mat<S>&, const Flags&, Index, const CellsByFeature&, \
                                  StackingPrior);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
