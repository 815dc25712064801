// Ratings: a sparse matrix with a row for each item and a column for each rater.
//
// `recover` finds the same model by itself in a sparse, noisy matrix, and these functions take its
// fit too. Unlike `estimate`, they answer for a rater or an item that has no rating: it gets what
// is known of the other.
#pragma once

#include "robustmc/distributed.hpp"

namespace robustmc::ratings {

struct Options : Execution {
  double false_alarm = 1e-4;  ///< Tolerated chance that an honest rater is flagged.
  Index max_iter = 1000;      ///< Most sweeps of any one stage.
  std::uint64_t random_seed = 0;
};

/// Fits the model however many entries there are. Estimates stay between the lowest mark and the
/// highest. Validation::baseline is the error of offsets alone.
ROBUSTMC_API Fit<double> fit(const MatrixView<double>& ratings, const Options& options = {});
ROBUSTMC_API Fit<double> fit(const DistributedMatrix<double>& ratings, const Options& options = {});

struct Forecasts {
  std::vector<double> estimates, low, high;
};

/// What rater cols[p] would give item rows[p], and an interval that holds it with the chance
/// `level`. The raters are those of `ratings`, who need not have taken part in the fit.
ROBUSTMC_API Forecasts forecast(const Model<double>& model, const MatrixView<double>& ratings,
                                const std::vector<Index>& rows, const std::vector<Index>& cols,
                                double level = 0.9, const Execution& execution = {});

/// A column for each rater that was asked for, best first. Where the items run out it has -1 and
/// NaN.
struct Recommendations {
  Matrix<Index> items;
  Matrix<double> estimates;
};

/// For each of these raters, the `count` items with the highest estimates that it has not rated.
ROBUSTMC_API Recommendations recommend(const Model<double>& model,
                                       const MatrixView<double>& ratings,
                                       const std::vector<Index>& cols, Index count,
                                       const Execution& execution = {});

/// A rater who is flagged.
struct Suspect {
  Index rater = 0;
  double chance = 0;  ///< That it is false, by the model.
  Index group = -1;   ///< The same for those who act together; -1 for one who is alone.
  /// The targets of its group that it gave a mark at the top of the scale, and at the bottom.
  std::vector<Index> pushed, buried;
};

/// Surest first.
ROBUSTMC_API std::vector<Suspect> suspects(const Model<double>& model,
                                           const MatrixView<double>& ratings,
                                           const Execution& execution = {});

}  // namespace robustmc::ratings
