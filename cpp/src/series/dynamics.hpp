// One view of a series: its numbers on some scale, perhaps less their seasonal profiles and the
// course that their groups share. It gives three forecasts of each gap:
//
//   own       from the feature's own past and future                              own_process.hpp
//   shared    that, moved by how far the other features are from theirs at the same step
//   dynamic   from all the features at the steps around                        autoregression.hpp
//
// The second suits short groups and uneven steps: without it, panels are filled 9% worse. The third
// suits long runs of gaps.
//
//   const Dynamics view = learn_dynamics(pool, schema, series, plan);
//   const auto forecasts = forecast_gaps(pool, schema, view, series, wanted);
#pragma once

#include <array>
#include <optional>

#include "runtime/thread_pool.hpp"
#include "series/course.hpp"
#include "series/cycle.hpp"
#include "stats/feature_runs.hpp"
#include "stats/schema.hpp"

namespace robustmc::detail {

/// How the numbers that vary move from step to step, on one scale. Each matrix has a column for
/// each of them, or for each run of them.
struct Dynamics {
  bool logarithmic = false;
  Indices seasons;
  Matrix<double> profiles;   ///< The weights of a feature's values in other seasons.
  Matrix<double> processes;  ///< The parameters of its own course.
  Matrix<double> errors;     ///< Components: how a run departs from those courses together.
  Index order = 0;           ///< Of the autoregressions; 0 if there are none.
  Matrix<double> autoregressions;
  /// With seasons, it stands in for those that a short series lacks. Without, the view is periodic:
  /// its numbers are less the mean of their phase, and over its spread.
  Cycle cycle;
  bool has_course = false;  ///< Whether one is to be sought.
  Course course;

  bool is_learnt() const { return !processes.values.empty(); }
  bool is_periodic() const { return seasons.empty() && cycle.period() > 0; }
  /// For so many of those numbers. With none, it is empty.
  void archive(const Archive& own, Index features);
};

enum DynamicForecast : Index { kOwn, kShared, kDynamic, kViewForecasts };

/// The features that a series is modelled in: the numbers that vary.
Indices series_features(const Kinds& kinds);

/// Those that are modelled together.
FeatureRuns series_runs(Index features);

/// That of feature i in a view.
Scale scale_in(const Dynamics& view, const Schema<double>& schema, Index i);

/// Those features on that scale.
Mat<double> scaled_values(const Dynamics& view, const Schema<double>& schema, const Series& series);

/// All but the autoregression. `view` says which scale and seasons to use.
Dynamics learn_dynamics(ThreadPool& pool, const Schema<double>& schema, const Series& series,
                        Dynamics view);
/// Of the view's order, or of a lower one where the groups are short.
Dynamics with_autoregression(ThreadPool& pool, const Schema<double>& schema, const Series& series,
                             Dynamics view, std::uint64_t seed);

/// On the view's scale, with a row for each of its features. They hold only at the gaps.
struct GapForecast {
  Mat<double> means, variances, draws;
};

struct Wanted {
  std::array<bool, kViewForecasts> forecasts;
  bool variances;
  std::optional<std::uint64_t> draw_seed;
};

std::array<GapForecast, kViewForecasts> forecast_gaps(ThreadPool& pool,
                                                      const Schema<double>& schema,
                                                      const Dynamics& view, const Series& series,
                                                      const Wanted& wanted);

/// How far each observed value is from the shared forecast that leaves it out, and that forecast's
/// deviation. NaN at the gaps.
std::pair<Mat<double>, Mat<double>> held_out_errors(ThreadPool& pool, const Schema<double>& schema,
                                                    const Dynamics& view, const Series& series);

}  // namespace robustmc::detail
