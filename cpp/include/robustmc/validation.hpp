// How well a model fills.
#pragma once

#include <limits>
#include <vector>

#include "robustmc/views.hpp"

namespace robustmc {

/// How well observed cells came back when they were hidden in the patterns of the input's own gaps.
/// Errors are root mean squares, in the features' standard deviations, and NaN if not measured.
struct Validation {
  /// Of the fills, with each feature counted as often as it has gaps.
  double error = std::numeric_limits<double>::quiet_NaN();
  double baseline = std::numeric_limits<double>::quiet_NaN();  ///< Of the features' medians.
  Index cells = 0;
  bool centers_only = false;  ///< Nothing did better than the features' means, so those fill.

  /// The same two for each feature, and the share of its cells that 90% intervals held.
  std::vector<double> errors = {}, baselines = {}, coverages = {};
  /// For each feature, the share of its gaps that lie outside the range of the samples that have
  /// it. Those cannot be rehearsed, and the errors do not cover them.
  std::vector<double> extrapolated = {};

  /// The share of the categories' fills that are wrong, and that their commonest levels would be.
  /// A category has its own among `errors` and `baselines`, and no part in `error` and `baseline`.
  double share_wrong = std::numeric_limits<double>::quiet_NaN();
  double commonest_share_wrong = std::numeric_limits<double>::quiet_NaN();
  /// As `baseline`, of straight lines across the gaps, for samples in time order.
  double line = std::numeric_limits<double>::quiet_NaN();
  /// As `error`, for new samples, where the fitted ones have gained from each other.
  double error_of_new = std::numeric_limits<double>::quiet_NaN();
  /// The correlation of the gaps with the values around them: negative where low values seem to be
  /// lost, which no rehearsal can show. It is 0 unless it is well beyond chance.
  double tilt = 0;
};

}  // namespace robustmc
