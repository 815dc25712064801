// All that the order says of the gaps in one stretch of a series.
#pragma once

#include <map>

#include "series/faults.hpp"
#include "series/flanks.hpp"

namespace robustmc::detail {

class Stretch {
 public:
  /// The schema and the model must outlive it. `used` has a flag for each of the model's forecasts.
  Stretch(ThreadPool& pool, const Schema<double>& schema, const Ordering& ordering,
          const SeriesModel& model, Series series, const Flags& used, bool with_spread,
          std::optional<std::uint64_t> draw_seed);

  Index step_of(Index column) const;
  /// Of a gap: the mean and the variance on that scale.
  std::pair<double, double> moments(Index output, Index i, Index step) const;
  Scale scale(Index output, Index i) const;
  /// In working units, along one path.
  double drawn(Index output, Index i, Index step) const;

  /// Of a gap. Without time order all are alike.
  Situation situation(Index i, Index step) const;
  double overhang(Index i, Index step) const {
    return seen_.size() ? flanks_.overhang(i, step) : 0;
  }
  bool is_meter(Index i) const { return model_.has_meter(i); }
  /// The values between which a gap must lie, in working units. Infinite unless it is a meter's.
  std::pair<double, double> range_of_meter(Index i, Index step) const;

  const Traits& traits() const { return traits_; }
  /// A row for each feature, with its lowest and its highest value. They are infinite if it has
  /// none.
  const Mat<double>& extremes() const { return extremes_; }
  /// By step. They are gaps in all of the above. None unless the ordering repairs them.
  const std::multimap<Index, Fault>& faults() const { return faults_; }

 private:
  void tether(Index i);
  void keep_rising(const Series& series, Index i);

  const Schema<double>& schema_;
  const SeriesModel& model_;
  Indices row_of_;                              // -1 for a feature that is not modelled
  std::vector<std::pair<Index, Index>> steps_;  // by column
  Traits traits_;
  Mat<double> extremes_;
  std::multimap<Index, Fault> faults_;
  std::vector<GapForecast> forecasts_;
  // These are empty without time order.
  Series series_;
  Flanks flanks_;
  Reals seen_;  // the share of the other features that a gap's step has
  Eigen::ArrayXX<bool> quiet_;
};

}  // namespace robustmc::detail
