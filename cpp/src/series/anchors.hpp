// Forecasts for long gaps, such as those of a sensor that has died: the other features show what
// has happened since, and the feature keeps the distance from them that it had.
//
//   last       its regression on the others, plus the residual that it had when it was last seen
//   recent     the same with the mean of more residuals, the further away that is
//   parallel   it changes as the others do on average; by the same factor, if all are positive
//
// With P the features' precision and d a step's deviation from their mean, u = P d holds the
// residuals of all the regressions. The gaps G of a later step keep theirs if they move by
// P_GG^-1 u_G, whichever other features are missing with them.
#pragma once

#include "series/dynamics.hpp"

namespace robustmc::detail {

enum AnchoredForecast : Index { kLast, kRecent, kParallel, kAnchoredForecasts };

struct Anchors {
  Matrix<double> levels;  ///< A component for each run of features. Empty if there is only one.
  /// For each forecast and feature, a and b in: log variance = a + b log distance.
  Matrix<double> growth;
  bool is_proportional = false;  ///< The parallel forecast is on the logarithmic scale.
  bool is_logarithmic = false;   ///< The others are, in the features that are positive.

  Scale scale(const Schema<double>& schema, Index forecast, Index i) const {
    if (!(forecast == kParallel ? is_proportional : is_logarithmic && schema.log_deviation[i] > 0))
      return standard_scale(schema, i);
    // Growth goes on beyond the highest value.
    return Scale::logarithmic(schema.log_mean[i], schema.log_deviation[i], schema.log_shift[i],
                              kInfinity);
  }
  void archive(const Archive& own, Index features);
};

Anchors learn_anchors(ThreadPool& pool, const Schema<double>& schema, const Series& series,
                      bool is_logarithmic);

/// They have no draws.
std::array<GapForecast, kAnchoredForecasts> anchored_forecasts(ThreadPool& pool,
                                                               const Schema<double>& schema,
                                                               const Anchors& anchors,
                                                               const Series& series);

}  // namespace robustmc::detail
