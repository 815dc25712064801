// Recalibrates predictive distributions by their probability integral transforms on rehearsed cells
// (Kuleshov, Fenner and Ermon 2018): if a share s of the truths fell below the probability u, then
// the quantile at u is the true one at s.
#pragma once

#include "stats/schema.hpp"

namespace robustmc::detail {

/// Quantiles of the predictive distribution function at the rehearsed cells.
struct CalibrationTables {
  std::vector<double> pooled;  ///< Of all the features.
  Indices starts;              ///< Feature i has the `values` from starts[i] on.
  std::vector<double> values;

  void archive(const Archive& own, Index features);
};

/// For a mean of these values in one feature: the number of its own cells that the mean of all
/// features is worth. That is the variance within the features over that between their true means,
/// by the analysis of variance. If they differ no more than by chance, it is the number of all
/// cells. `dependence` is the number of cells that are worth an independent one, here and below.
double pooled_worth(const Reals& values, const std::vector<Indices>& cells, double dependence = 1);

/// `cells` lists, for each feature, the places of its cells among the `transforms`.
CalibrationTables calibration_tables(const Reals& transforms, const std::vector<Indices>& cells,
                                     double dependence = 1);

/// Of one feature: its own table, shrunk towards that of all the features. Either may be empty.
class Calibration {
 public:
  using Table = Eigen::Map<const Vec<double>>;

  Calibration(const CalibrationTables& tables, Index i)
      : pooled_(as_eigen(tables.pooled)),
        of_feature_(tables.values.data() + tables.starts[i],
                    tables.starts[i + 1] - tables.starts[i]) {}

  /// The share of the truths that lie below the quantile at this probability.
  double share_below(double probability) const;
  /// The inverse of that. It lies strictly between 0 and 1.
  double probability_for(double share) const;

 private:
  Table pooled_, of_feature_;
};

}  // namespace robustmc::detail
