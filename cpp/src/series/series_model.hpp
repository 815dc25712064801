// All that is learnt of a series.
//
// It has up to three views (dynamics.hpp). The first has a long memory. The second has a short one,
// and is less the seasons if there are any, or else on the other scale. Without it, a blackout in a
// log of car parks is filled over twice as badly. The third is in the spread of each phase, where a
// season scales that. Without it, the sun shines at night.
#pragma once

#include "series/anchors.hpp"

namespace robustmc::detail {

struct SeriesModel {
  /// Its forecasts are those of each view in turn, and then the anchored ones.
  static constexpr Index kViews = 3, kFirstAnchored = kViews * kViewForecasts;

  std::vector<std::uint8_t> is_trait;  ///< For each feature: it is constant within a group.
  std::vector<std::uint8_t> is_meter;  ///< Likewise, or empty.
  Dynamics first, second, third;
  Anchors anchors;
  /// The least spike, stuck run and small spike of each number, by the first view.
  Matrix<double> fault_limits;

  const Dynamics& view(Index k) const { return k == 0 ? first : k == 1 ? second : third; }
  bool has_meter(Index i) const { return !is_meter.empty() && is_meter[i]; }
  void archive(const Archive& own, const Kinds& kinds, const Ordering& ordering);
};

/// With `like`, it has the seasons and the forecasts of that model.
SeriesModel learn_series_model(ThreadPool& pool, const Schema<double>& schema,
                               const Ordering& ordering, Series series, std::uint64_t seed,
                               const SeriesModel* like = nullptr);

/// The values that the traits have in the groups of a series.
class Traits {
 public:
  Traits() = default;
  Traits(const SeriesModel& model, const Series& series);
  /// The one value that feature i has in the step's group, if it is a trait. Otherwise NaN.
  double of(Index i, Index step) const;

 private:
  Indices starts_;
  Mat<double> values_;  // a column for each group
};

}  // namespace robustmc::detail
