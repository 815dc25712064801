// The distribution of one real gap: the weighted mixture of what each predictor expects.
#pragma once

#include "impute/predictors.hpp"

namespace robustmc::detail {

class PredictiveDistribution {
 public:
  /// `warp` is the feature's, if there are mixtures.
  explicit PredictiveDistribution(std::optional<Warp> warp) : warp_(warp) {}
  void add(const Forecast& forecast);

  /// The chance of a value up to x, in working units.
  double cdf(double x) const;
  double quantile(double chance) const;

 private:
  std::optional<Warp> warp_;
  std::vector<Forecast> forecasts_;
};

template <class S>
std::optional<Warp> warp_of(const Filling<S>& filling, Index feature) {
  if (filling.mixtures.width == 0) return std::nullopt;
  return Forest(filling.mixtures).warp(feature);
}

/// From the chances that their laws gave to hidden cells: the table of Filling::calibration.
std::vector<double> calibration_table(std::vector<double> chances);

/// The chance to ask a law for, so that this share of hidden cells fell below its quantile.
double calibrated(const std::vector<double>& table, double share);

}  // namespace robustmc::detail
