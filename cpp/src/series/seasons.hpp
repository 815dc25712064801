// Seasons: finding them, and what a feature does at the same phase of other seasons.
#pragma once

#include "runtime/thread_pool.hpp"
#include "series/cycle.hpp"

namespace robustmc::detail {

/// None, one, or one and a multiple of it, in steps: peaks of the mean autocorrelation. `x` is
/// standardised, with a column for each step and no gap.
Indices find_seasons(ThreadPool& pool, const Series& series, const Mat<double>& x);

/// The means at a step's phase, without the step itself: in the nearest seasons, in some more, at
/// the same phase of the longer season, and in all.
constexpr Index kSeasonalViews = 4;

/// Those of one feature's wave: its values `x`, less the moving mean of `completed` over a season.
struct SeasonalViews {
  Reals wave;         ///< NaN in the gaps.
  Mat<double> views;  ///< A row for each step.

  /// Of the least squares prediction of the wave.
  Vec<double> best_weights() const;
};

/// Where a group has fewer seasons than the cycle was learnt from, its row i stands in for the
/// rest.
SeasonalViews seasonal_views(const Series& series, const Indices& seasons, const Cycle& cycle,
                             Index i, const Reals& x, const Reals& completed);

}  // namespace robustmc::detail
