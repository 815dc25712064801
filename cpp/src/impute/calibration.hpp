// Recalibrates predictive distributions by their probability integral transforms on rehearsed cells
// (Kuleshov, Fenner and Ermon 2018): if a share s of the truths fell below the level u, then the
// quantile at u is the true one at s.
#pragma once

#include "linalg/types.hpp"
#include "robustmc/filling.hpp"

namespace robustmc::detail {

/// At most a thousand evenly spaced ones of the levels, ascending.
std::vector<double> calibration_table(std::vector<double> levels);

/// Of one feature: its own table, shrunk towards that of all the features. Either may be empty.
class Calibration {
 public:
  using Table = Eigen::Map<const Vec<double>>;

  Calibration(const Filling<double>& filling, Index i)
      : pooled_(as_eigen(filling.calibration)),
        of_feature_(
            filling.feature_calibration.data() + filling.feature_calibration_starts[i],
            filling.feature_calibration_starts[i + 1] - filling.feature_calibration_starts[i]) {}

  /// The share of the truths that lie below the quantile at this level.
  double share_below(double level) const;
  /// The inverse of that. It lies strictly between 0 and 1.
  double level_for(double share) const;

 private:
  Table pooled_, of_feature_;
};

}  // namespace robustmc::detail
