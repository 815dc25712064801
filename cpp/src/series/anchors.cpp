#include "series/anchors.hpp"

#include "linalg/products.hpp"
#include "runtime/tunable.hpp"
#include "series/flanks.hpp"
#include "stats/gaussian_fit.hpp"

namespace robustmc::detail {
namespace {

const struct AnchorsTuning {
  // Steps in a row are too alike for hidden cells to choose the ridge. The second part is for each
  // feature over the steps. Case: 39 states over 19 years.
  Tunable<double> least_ridge{"anchors.least_ridge", 0.01};
  Tunable<double> ridge{"anchors.ridge", 1};
  // The recent residuals go back this share of the gap's distance.
  Tunable<double> memory{"anchors.memory", 0.25};
} anchors_tuning;

constexpr Index kMostLevelSteps = 1000, kAnchoredPerTask = 256;
constexpr int kLevelSteps = 12;
// The growth of a variance is measured between one step and this many, or a quarter of a group.
constexpr Index kLongestLag = 128;
constexpr double kLeastAnchoredVariance = 1e-12;

Mat<double> values_for(const Schema<double>& schema, const Anchors& anchors, Index forecast,
                       const Series& series) {
  const Indices features = series_features(Kinds(schema));
  Mat<double> values = series.values(features, Eigen::placeholders::all);
  for (Index k = 0; k < values.rows(); ++k) {
    const Scale scale = anchors.scale(schema, forecast, features[k]);
    for (double& x : values.row(k)) x = std::isnan(x) ? x : scale.evidence(x);
  }
  return values;
}

// Calls use(step, the component conditioned on it) for each step.
template <class Use>
void for_each_level(ThreadPool& pool, const double* component, MatIn<double> x, Use use) {
  pool.for_each(divide_up(x.cols(), kAnchoredPerTask), [&](Index task, int) {
    const Index first = task * kAnchoredPerTask,
                count = std::min(kAnchoredPerTask, x.cols() - first);
    const Points points(x.middleCols(first, count));
    Conditioned given(x.rows());
    for (Index t = 0; t < count; ++t) {
      given.set(component, points[t]);
      use(first + t, given);
    }
  });
}

// The u of each step, for one run of features.
class Residuals {
 public:
  Residuals(ThreadPool& pool, const Series& series, const double* component, MatIn<double> x)
      : starts_(series.starts), sums_(x.rows(), x.cols() + 1), counts_(x.rows(), x.cols() + 1) {
    Mat<double> deviations(x.rows(), x.cols());
    for_each_level(pool, component, x, [&](Index t, const Conditioned& given) {
      std::copy_n(given.deviation(), x.rows(), &deviations(0, t));
    });
    const Mat<double> u = product<double>(pool, precision_of(component, x.rows()), deviations);
    sums_.col(0).setZero();
    counts_.col(0).setZero();
    for (Index t = 0; t < x.cols(); ++t) {
      sums_.col(t + 1) = sums_.col(t) + u.col(t);
      counts_.col(t + 1) = counts_.col(t) + (!x.col(t).array().isNaN()).cast<double>().matrix();
    }
  }

  // The steps that anchor step t at `flank`: from the first, up to the second.
  std::pair<Index, Index> steps(Index forecast, Index flank, Index t) const {
    const auto end = std::upper_bound(starts_.begin(), starts_.end(), t);
    const double distance = forecast == kRecent ? static_cast<double>(std::abs(t - flank)) : 0;
    const auto more = static_cast<Index>(anchors_tuning.memory * distance);
    if (flank < t) return {std::max(end[-1], flank - more), flank + 1};
    return {flank, std::min(*end, flank + more + 1)};
  }
  // Of row k, over as many of these steps as row i was seen at.
  double mean(Index k, Index i, std::pair<Index, Index> steps) const {
    return (sums_(k, steps.second) - sums_(k, steps.first)) /
           (counts_(i, steps.second) - counts_(i, steps.first));
  }

 private:
  Indices starts_;
  Mat<double> sums_, counts_;
};

// The features on the scale of the parallel forecast, and the sum of their mean changes there.
struct ParallelPaths {
  ParallelPaths(const Schema<double>& schema, const Anchors& anchors, const Series& series) {
    values = values_for(schema, anchors, kParallel, series);
    Reals units = Reals::Ones(values.rows()), last = Reals::Constant(values.rows(), kNaN);
    if (anchors.is_proportional)
      units = as_eigen(schema.log_deviation)(series_features(Kinds(schema)));
    Vec<double> path(series.steps());
    double height = 0;
    for (Index t = 0; t < series.steps(); ++t) {
      if (std::binary_search(series.starts.begin(), series.starts.end(), t)) last = kNaN;
      // Each feature's distance from the path when it was last seen says where the path is now.
      const Reals now = values.col(t).array() * units, heights = now - last;
      if (const Flags seen = !heights.isNaN(); seen.any())
        height = seen.select(heights, 0).sum() / static_cast<double>(seen.count());
      last = now.isNaN().select(last, now - (path[t] = height));
    }
    common = units.inverse().matrix().lazyProduct(path.transpose());
    values -= common;
  }

  Mat<double> common, values;  // which add up to the features
};

// Sets a and b from error(an observed step, a later one) at two distances.
template <class Error>
void fit_growth(const Series& series, const Reals& x, Error error, double* growth) {
  const Index longest = std::clamp<Index>(series.steps() / series.groups() / 4, 2, kLongestLag);
  const auto variance_at = [&](Index lag, double otherwise) {
    double sum = 0, count = 0;
    for (Index g = 0; g < series.groups(); ++g) {
      for (Index t = series.starts[g] + lag; t < series.starts[g + 1]; ++t) {
        if (!std::isnan(x[t] + x[t - lag])) sum += square(error(t - lag, t)), count += 1;
      }
    }
    return count > 0 ? std::log(std::max(sum / count, kLeastAnchoredVariance)) : otherwise;
  };
  growth[0] = variance_at(1, 0);
  growth[1] = std::clamp(
      (variance_at(longest, growth[0]) - growth[0]) / std::log(static_cast<double>(longest)), 0.0,
      2.0);
}

double grown(const Anchors& anchors, Index forecast, Index i, double distance) {
  if (distance == kInfinity) return 1;
  const double* growth = &anchors.growth(2 * forecast, i);
  return std::exp(growth[0] + growth[1] * std::log(distance));
}

// Calls add(a flank of the gap, its weight).
template <class Add>
void for_each_flank(const Flanks& flanks, Index i, Index t, Add add) {
  const double share = flanks.share_before(i, t);
  if (flanks.before(i, t) >= 0) add(flanks.before(i, t), share);
  if (flanks.after(i, t) >= 0) add(flanks.after(i, t), 1 - share);
}

}  // namespace

void Anchors::archive(const Archive& own, Index features) {
  own("levels", levels);
  own.finite("growth", growth);
  own("is_proportional", is_proportional);
  own("is_logarithmic", is_logarithmic);
  if (levels.cols == 0) return;
  own.require(features > 1);
  const FeatureRuns runs = series_runs(features);
  own.require(has_shape(levels, component_size(runs.width), runs.count()) &&
              has_shape(growth, 2 * kAnchoredForecasts, features));
}

Anchors learn_anchors(ThreadPool& pool, const Schema<double>& schema, const Series& series,
                      bool is_logarithmic) {
  Anchors anchors;
  anchors.is_logarithmic = is_logarithmic;
  const Mat<double> x = values_for(schema, anchors, kLast, series);
  if (x.rows() < 2) return {};
  const FeatureRuns runs = series_runs(x.rows());
  anchors.levels = {component_size(runs.width), runs.count()};
  anchors.growth = {2 * kAnchoredForecasts, x.rows()};
  anchors.is_proportional =
      (as_eigen(schema.log_deviation)(series_features(Kinds(schema))).array() > 0).all();
  Indices chosen;
  for (Index t = 0; t < series.steps(); t += divide_up(series.steps(), kMostLevelSteps)) {
    if (!x.col(t).array().isNaN().all()) chosen.push_back(t);
  }
  for (Index run = 0; run < runs.count(); ++run) {
    const Mat<double> some = x.middleRows(runs.first(run), runs.width);
    const Points points(some(Eigen::placeholders::all, chosen));
    GaussianFit fit(points, Tails::normal);
    fit.set_ridge(anchors_tuning.least_ridge + anchors_tuning.ridge *
                                                   static_cast<double>(runs.width) /
                                                   static_cast<double>(1 + chosen.size()));
    if (!chosen.empty())
      fit.converge(consecutive(length(chosen)), kLevelSteps, [&] { pool.checkpoint(); });
    as_eigen(anchors.levels).col(run) = as_eigen(fit.component());
    const double* component = &anchors.levels(0, run);
    const Residuals u(pool, series, component, some);
    pool.for_each(runs.width, [&](Index k, int) {
      const double unit = std::sqrt(precision_of(component, runs.width)(k, k));
      for (const Index forecast : {kLast, kRecent}) {
        const auto error = [&](Index flank, Index t) {
          return (u.mean(k, k, {t, t + 1}) - u.mean(k, k, u.steps(forecast, flank, t))) / unit;
        };
        fit_growth(series, some.row(k), error, &anchors.growth(2 * forecast, runs.first(run) + k));
      }
    });
  }
  const ParallelPaths paths(schema, anchors, series);
  pool.for_each(x.rows(), [&](Index i, int) {
    const Reals own = paths.values.row(i);
    fit_growth(
        series, own, [&](Index flank, Index t) { return own[t] - own[flank]; },
        &anchors.growth(2 * kParallel, i));
  });
  return anchors;
}

std::array<GapForecast, kAnchoredForecasts> anchored_forecasts(ThreadPool& pool,
                                                               const Schema<double>& schema,
                                                               const Anchors& anchors,
                                                               const Series& series) {
  const Mat<double> x = values_for(schema, anchors, kLast, series);
  const Flanks flanks(series, x);
  const ParallelPaths paths(schema, anchors, series);
  std::array<GapForecast, kAnchoredForecasts> all;
  for (GapForecast& forecast : all) forecast.variances = forecast.means.setZero(x.rows(), x.cols());
  const FeatureRuns runs = series_runs(x.rows());
  for (Index run = 0; run < runs.count(); ++run) {
    const auto some = x.middleRows(runs.first(run), runs.width);
    const Residuals u(pool, series, &anchors.levels(0, run), some);
    for_each_level(pool, &anchors.levels(0, run), some, [&](Index t, Conditioned& given) {
      given.find_spread();
      Vec<double> scatter(given.n_gaps());
      for (Index a = 0; a < given.n_gaps(); ++a) {
        const Index k = given.variable(a), i = runs.first(run) + k;
        const double distance = flanks.distance(i, t);
        for (Index b = 0; b < given.n_gaps(); ++b)
          scatter[b] = given.scatter(std::max(a, b), std::min(a, b));
        for (const Index forecast : {kLast, kRecent}) {
          double& mean = all[forecast].means(i, t) = given.mean(a);
          for_each_flank(flanks, i, t, [&](Index flank, double weight) {
            const auto steps = u.steps(forecast, flank, t);
            for (Index b = 0; b < given.n_gaps(); ++b)
              mean += weight * scatter[b] * u.mean(given.variable(b), k, steps);
          });
          all[forecast].variances(i, t) = scatter[a] * grown(anchors, forecast, i, distance);
        }
        double& mean = all[kParallel].means(i, t) = 0;
        for_each_flank(flanks, i, t, [&](Index flank, double weight) {
          mean += weight * (paths.values(i, flank) + paths.common(i, t));
        });
        all[kParallel].variances(i, t) = grown(anchors, kParallel, i, distance);
      }
    });
  }
  return all;
}

}  // namespace robustmc::detail
