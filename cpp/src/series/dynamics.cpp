#include "series/dynamics.hpp"

#include "linalg/products.hpp"
#include "runtime/tunable.hpp"
#include "series/autoregression.hpp"
#include "series/own_process.hpp"
#include "series/seasons.hpp"
#include "stats/gaussian_fit.hpp"

namespace robustmc::detail {
namespace {

// Features are modelled together in runs of at most this many.
constexpr Index kWidestSeriesRun = 104;
// A window of the autoregression has at most so many values, and no more than one for every so many
// windows. It has two steps at least.
constexpr Index kWidestWindow = 320, kWindowsPerValue = 2;
const struct DynamicsTuning {
  // Steps of stochastic EM (Celeux and Diebolt 1985), of which the last few are averaged.
  Tunable<int> stochastic_steps{"dynamics.stochastic_steps", 5};
  Tunable<int> averaged_steps{"dynamics.averaged_steps", 2};
  // A profile and the fills that its moving mean rests on are found in turn, so often.
  Tunable<int> profile_rounds{"dynamics.profile_rounds", 2};
  // The ridge of the features' errors is that of this many steps for each feature.
  Tunable<double> error_ridge{"dynamics.error_ridge", 1};
  Tunable<int> error_steps{"dynamics.error_steps", 6};
} dynamics_tuning;

constexpr Index kMostErrorSamples = 3000, kStepsPerTask = 512;

OwnProcess process_in(const Dynamics& view, Index i) {
  const double* numbers = &view.processes(0, i);
  return {numbers[0], numbers[1], numbers[2], numbers[3]};
}

// What each feature says of itself, with a row for each.
struct OwnParts {
  Mat<double> profiles, rest;  // which add up to the values
  Mat<double> means, variances, near_deviations, draws;

  // In deviations; NaN at the gaps.
  Mat<double> errors() const { return (rest - means).array() * variances.array().rsqrt(); }
};

// With `learnt`, which is the view itself, each feature's parameters are first fitted.
OwnParts own_parts(ThreadPool& pool, const Dynamics& view, const Series& series,
                   const Mat<double>& values, std::optional<std::uint64_t> draw_seed,
                   Dynamics* learnt = nullptr) {
  const Index m = values.rows(), steps = values.cols();
  // By columns, so that threads do not write to the same lines of the cache.
  Mat<double> profiles(steps, m), means(steps, m), variances(steps, m), near(steps, m),
      draws(draw_seed ? steps : 0, m);
  pool.for_each(m, [&](Index i, int) {
    const Reals course = view.course.along(series, i),
                x = values.row(i).transpose().array() - course;
    const auto fit = [&](const Reals& rest) {
      const OwnProcess process = fit_own_process(series, rest);
      as_eigen(learnt->processes).col(i) << process.range, process.noise, process.offset,
          process.scale;
    };
    if (learnt) fit(x);
    Reals profile = Reals::Zero(steps);
    for (int round = 0; round < dynamics_tuning.profile_rounds() && !view.seasons.empty();
         ++round) {
      const Reals fills =
          profile + smooth_own_process(process_in(view, i), series, x - profile).means;
      const SeasonalViews views =
          seasonal_views(series, view.seasons, view.cycle, i, x, x.isNaN().select(fills, x));
      if (learnt) as_eigen(learnt->profiles).col(i) = views.best_weights();
      profile = product<double>(views.views, as_eigen(view.profiles).col(i));
      if (learnt && round == 0) fit(x - profile);
    }
    const auto seed = draw_seed ? std::optional(scrambled(*draw_seed + i)) : std::nullopt;
    const OwnEstimates own = smooth_own_process(process_in(view, i), series, x - profile, seed);
    profiles.col(i) = profile + course;
    means.col(i) = own.means;
    variances.col(i) = own.variances;
    near.col(i) = own.near_deviations;
    draws.col(i) = own.draws;
  });
  return {profiles.transpose(), values - profiles.transpose(),
          means.transpose(),    variances.transpose(),
          near.transpose(),     draws.transpose()};
}

// Calls use(first feature, step, point, component conditioned on it, its numbers) for each run
// and step.
template <class Use>
void for_each_error_point(ThreadPool& pool, const Dynamics& view, const Mat<double>& errors,
                          Use use) {
  const FeatureRuns runs = series_runs(errors.rows());
  for (Index run = 0; run < runs.count(); ++run) {
    pool.for_each(divide_up(errors.cols(), kStepsPerTask), [&](Index task, int) {
      const Index first = task * kStepsPerTask,
                  count = std::min(kStepsPerTask, errors.cols() - first);
      const Points points(errors.block(runs.first(run), first, runs.width, count));
      Conditioned conditioned(runs.width);
      for (Index t = 0; t < count; ++t) {
        conditioned.set(&view.errors(0, run), points[t]);
        conditioned.find_spread();
        use(runs.first(run), first + t, points[t], conditioned, &view.errors(0, run));
      }
    });
  }
}

void fit_errors(ThreadPool& pool, const Series& series, const Mat<double>& errors, Dynamics& view) {
  const FeatureRuns runs = series_runs(errors.rows());
  view.errors = Matrix<double>(component_size(runs.width), runs.count());
  Indices chosen;
  for (Index t = 0; t < series.steps(); t += divide_up(series.steps(), kMostErrorSamples)) {
    if (!errors.col(t).array().isNaN().all()) chosen.push_back(t);
  }
  const double ridge = dynamics_tuning.error_ridge() * static_cast<double>(runs.width) /
                       static_cast<double>(1 + chosen.size());
  pool.for_each(runs.count(), [&](Index run, int worker) {
    const Points points(errors.middleRows(runs.first(run), runs.width));
    GaussianFit fit(points);
    fit.set_ridge(ridge);
    if (!chosen.empty())
      fit.converge(chosen, dynamics_tuning.error_steps(), [&] { pool.checkpoint(worker); });
    as_eigen(view.errors).col(run) = as_eigen(fit.component());
  });
}

// The others' errors are those of one step, so they explain only so much of a long gap's.
GapForecast shared_forecast(ThreadPool& pool, const Dynamics& view, const OwnParts& own) {
  GapForecast shared{own.means, own.variances, own.draws};
  for_each_error_point(
      pool, view, own.errors(),
      [&](Index first, Index t, const Point& point, const Conditioned& errors, const double*) {
        for (Index a = 0; a < point.n_gaps; ++a) {
          const Index i = first + point.gaps[a];
          const double near = own.near_deviations(i, t),
                       mean = own.means(i, t) + near * errors.mean(a);
          const double variance =
              std::max(0.0, own.variances(i, t) - square(near)) + square(near) * errors.variance(a);
          shared.means(i, t) = mean;
          shared.variances(i, t) = variance;
          if (own.draws.size() > 0)
            shared.draws(i, t) = mean + (own.draws(i, t) - own.means(i, t)) *
                                            std::sqrt(variance / own.variances(i, t));
        }
      });
  return shared;
}

Index affordable_order(const Series& series, Index width, Index most) {
  for (Index order = std::min(most, std::max<Index>(1, kWidestWindow / width - 1)); order > 0;
       --order) {
    Index windows = 0;
    for (Index g = 0; g < series.groups(); ++g)
      windows += std::max<Index>(0, series.starts[g + 1] - series.starts[g] - order);
    if (2 * windows >= series.steps() && windows >= kWindowsPerValue * (order + 1) * width)
      return order;
  }
  return 0;
}

void fit_autoregressions(ThreadPool& pool, const Series& series, const Mat<double>& rest,
                         const Mat<double>& start, std::uint64_t seed, Dynamics& view) {
  const FeatureRuns runs = series_runs(rest.rows());
  const Autoregression model(runs.width, view.order);
  view.autoregressions = Matrix<double>(model.size(), runs.count());
  for (Index run = 0; run < runs.count(); ++run) {
    const Mat<double> x = rest.middleRows(runs.first(run), runs.width);
    Mat<double> means = x,
                drawn = x.array().isNaN().select(start.middleRows(runs.first(run), runs.width), x);
    double* numbers = &view.autoregressions(0, run);
    WindowMoments moments;
    for (int step = 0; step < dynamics_tuning.stochastic_steps(); ++step) {
      if (step > 0)
        model.smooth(pool, numbers, x, series, {&means, nullptr, &drawn, scrambled(seed + step)});
      const WindowMoments last = window_moments(pool, drawn, series.starts, view.order);
      if (const int averaged =
              step + 1 - (dynamics_tuning.stochastic_steps() - dynamics_tuning.averaged_steps());
          averaged > 1) {
        moments.mean += (last.mean - moments.mean) / averaged;
        moments.covariance += (last.covariance - moments.covariance) / averaged;
      } else {
        moments = last;
      }
      model.fit(moments, numbers);
    }
  }
}

GapForecast dynamic_forecast(ThreadPool& pool, const Dynamics& view, const Series& series,
                             const Mat<double>& rest, const Wanted& wanted) {
  const FeatureRuns runs = series_runs(rest.rows());
  const auto blank = [&](Index rows) {
    return GapForecast{Mat<double>::Zero(rows, rest.cols()), Mat<double>::Zero(rows, rest.cols()),
                       Mat<double>::Zero(rows, wanted.draw_seed ? rest.cols() : 0)};
  };
  GapForecast all = blank(runs.features), some = blank(runs.width);
  for (Index run = 0; run < runs.count(); ++run) {
    const Index first = runs.first(run);
    Autoregression(runs.width, view.order)
        .smooth(pool, &view.autoregressions(0, run), rest.middleRows(first, runs.width), series,
                {&some.means, wanted.variances ? &some.variances : nullptr,
                 wanted.draw_seed ? &some.draws : nullptr,
                 scrambled(wanted.draw_seed.value_or(0) + run)});
    all.means.middleRows(first, runs.width) = some.means;
    all.variances.middleRows(first, runs.width) = some.variances;
    all.draws.middleRows(first, runs.width) = some.draws;
  }
  return all;
}

void leave_periodic_scale(const Cycle& cycle, const Series& series, GapForecast& forecast) {
  const Mat<double> means = as_eigen(cycle.means)(Eigen::placeholders::all, series.phases),
                    spreads = as_eigen(cycle.spreads)(Eigen::placeholders::all, series.phases);
  forecast.means = means + forecast.means.cwiseProduct(spreads);
  forecast.variances.array() *= spreads.array().square();
  if (forecast.draws.size() > 0) forecast.draws = means + forecast.draws.cwiseProduct(spreads);
}

bool is_sound(const Dynamics& view, Index features) {
  if (features == 0) return view.processes.values.empty();
  const FeatureRuns runs = series_runs(features);
  return has_shape(view.processes, OwnProcess::kSize, features) &&
         (as_eigen(view.processes).array() > 0).all() &&
         has_shape(view.profiles, kSeasonalViews, features) &&
         has_shape(view.errors, component_size(runs.width), runs.count()) &&
         std::all_of(view.seasons.begin(), view.seasons.end(),
                     [](Index season) { return season > 1 && season < kMostSeason; }) &&
         view.order >= 0 && view.order <= kWidestWindow &&
         (view.order == 0 ||
          has_shape(view.autoregressions, Autoregression(runs.width, view.order).size(),
                    runs.count()));
}

}  // namespace

Indices series_features(const Kinds& kinds) {
  Indices features;
  for (Index i = 0; i < kinds.features(); ++i) {
    if (kinds.is_varying_number(i)) features.push_back(i);
  }
  return features;
}

FeatureRuns series_runs(Index features) { return FeatureRuns::evenly(features, kWidestSeriesRun); }

Scale scale_in(const Dynamics& view, const Schema<double>& schema, Index i) {
  return view.logarithmic ? log_scale(schema, i) : standard_scale(schema, i);
}

Mat<double> scaled_values(const Dynamics& view, const Schema<double>& schema,
                          const Series& series) {
  const Indices features = series_features(Kinds(schema));
  Mat<double> values = series.values(features, Eigen::placeholders::all);
  for (Index i = 0; i < values.rows(); ++i) {
    const Scale scale = scale_in(view, schema, features[i]);
    for (double& x : values.row(i)) x = std::isnan(x) ? x : scale.evidence(x);
  }
  if (!view.is_periodic()) return values;
  // A quiet phase says nothing of the others.
  const Eigen::ArrayXXd spreads =
      view.cycle.quiet().select(kNaN, as_eigen(view.cycle.spreads).array());
  values -= as_eigen(view.cycle.means)(Eigen::placeholders::all, series.phases);
  values.array() /= spreads(Eigen::placeholders::all, series.phases);
  return values;
}

Dynamics learn_dynamics(ThreadPool& pool, const Schema<double>& schema, const Series& series,
                        Dynamics view) {
  const Mat<double> values = scaled_values(view, schema, series);
  if (view.has_course) view.course = learn_course(pool, series, values);
  view.processes = Matrix<double>(OwnProcess::kSize, values.rows());
  view.profiles = Matrix<double>(kSeasonalViews, values.rows());
  fit_errors(pool, series, own_parts(pool, view, series, values, {}, &view).errors(), view);
  return view;
}

Dynamics with_autoregression(ThreadPool& pool, const Schema<double>& schema, const Series& series,
                             Dynamics view, std::uint64_t seed) {
  view.order = affordable_order(series, series_runs(view.processes.cols).width, view.order);
  if (view.order == 0) return view;
  const OwnParts own = own_parts(pool, view, series, scaled_values(view, schema, series), {});
  fit_autoregressions(pool, series, own.rest, shared_forecast(pool, view, own).means, seed, view);
  return view;
}

void Dynamics::archive(const Archive& own, Index features) {
  own("logarithmic", logarithmic);
  own("seasons", seasons);
  own("profiles", profiles);
  own("processes", processes);
  own("errors", errors);
  own("order", order);
  own("autoregressions", autoregressions);
  own.require(is_sound(*this, features));
  if (own.version() < 2) return;
  cycle.archive(own.part("cycle"), features);
  course.archive(own.part("course"), features);
}

std::array<GapForecast, kViewForecasts> forecast_gaps(ThreadPool& pool,
                                                      const Schema<double>& schema,
                                                      const Dynamics& view, const Series& series,
                                                      const Wanted& wanted) {
  std::array<GapForecast, kViewForecasts> forecasts;
  if (wanted.forecasts == std::array<bool, kViewForecasts>{}) return forecasts;
  OwnParts own =
      own_parts(pool, view, series, scaled_values(view, schema, series), wanted.draw_seed);
  if (wanted.forecasts[kShared]) forecasts[kShared] = shared_forecast(pool, view, own);
  if (wanted.forecasts[kDynamic] && view.order > 0)
    forecasts[kDynamic] = dynamic_forecast(pool, view, series, own.rest, wanted);
  if (wanted.forecasts[kOwn])
    forecasts[kOwn] = {std::move(own.means), std::move(own.variances), std::move(own.draws)};
  for (GapForecast& forecast : forecasts) {
    if (forecast.means.size() == 0) continue;
    forecast.means += own.profiles;
    if (forecast.draws.size() > 0) forecast.draws += own.profiles;
    if (view.is_periodic()) leave_periodic_scale(view.cycle, series, forecast);
  }
  return forecasts;
}

std::pair<Mat<double>, Mat<double>> held_out_errors(ThreadPool& pool, const Schema<double>& schema,
                                                    const Dynamics& view, const Series& series) {
  const OwnParts own = own_parts(pool, view, series, scaled_values(view, schema, series), {});
  const Mat<double> errors = own.errors();
  Mat<double> sizes = errors, deviations = errors;
  const Index width = series_runs(errors.rows()).width;
  for_each_error_point(
      pool, view, errors,
      [&](Index first, Index t, const Point&, const Conditioned& given, const double* component) {
        const LeaveOut without(component, given, width);
        for (Index k = 0; k < width; ++k) {
          if (std::isnan(errors(first + k, t))) continue;
          const double unit = std::sqrt(own.variances(first + k, t));
          const Moments error = without.error(k);
          sizes(first + k, t) = unit * error.mean;
          deviations(first + k, t) = unit * std::sqrt(error.variance);
        }
      });
  return {std::move(sizes), std::move(deviations)};
}

}  // namespace robustmc::detail
