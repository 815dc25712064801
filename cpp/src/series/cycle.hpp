// What each feature usually does at each phase of a season. Unlike the profiles of seasons.hpp it
// is kept, so it also serves a window that is too short to show the season itself.
#pragma once

#include "series/series.hpp"

namespace robustmc::detail {

struct Cycle {
  /// A row for each feature, and a column for each phase. Empty if there is no season.
  Matrix<double> means, spreads;
  double repeats = 0;  ///< The seasons in the longest group that it was learnt from.

  Index period() const { return means.cols; }
  /// Whether the season scales some feature's variation, as daylight does that of a solar panel.
  bool scales() const;
  /// Whether feature i then has next to none, beside that of its other phases.
  Eigen::ArrayXX<bool> quiet() const;

  void archive(const Archive& own, Index features);
};

/// `x` has a column for each step, and NaN in the gaps. Also sets the series' phases.
Cycle learn_cycle(Series& series, const Mat<double>& x, Index period);

/// Sets them by the times, unless a group's values clearly follow the cycle from another phase, as
/// those of a window without dates do.
void find_phases(Series& series, const Mat<double>& x, const Cycle& cycle);

}  // namespace robustmc::detail
