// The rehearsal: hides the cells that rehearsal_gaps.hpp plans, and records what every predictor
// makes of them. The weights, the calibration and the stated errors all come from this record.
#pragma once

#include "impute/bounds.hpp"

namespace robustmc::detail {

/// One tested cell of a category.
struct CategoryTrial {
  Index feature, record;
  Index truth;               ///< The place of its level.
  bool is_eased;             ///< See Round.
  Index settled = -1;        ///< The level that its group has, if it is a trait.
  Mat<double> chances = {};  ///< A column for each forecast, which is zero if that gives none.
};

/// For each tested cell of a number, and each forecast of it.
template <class S>
struct Rehearsal {
  Indices features;
  Indices records;  ///< Cells with the same one are not independent. In time order it is their run.
  /// As in Round, and the number of each one's Situation.
  std::vector<bool> staged;
  Indices situations;
  Vec<S> truths;
  Vec<S> lines;         ///< What straight lines in time give; empty without time order.
  Reals steps;          ///< Between the values of each feature.
  Flags unrehearsable;  ///< As in Plan, with the next two.
  Reals at_ends, beyond;
  Mat<S> means;   ///< The rows of forecasts that are not offered are zero, here and below.
  Reals spreads;  ///< The median of the forecasts' standard deviations, which says how hard a cell
                  ///< is.
  /// Each forecast's distribution function at the truth, for real numbers, and its probability of
  /// the values that round to the truth.
  Mat<double> cdfs, densities;
  /// For real numbers: its variance and its squared error, both on its own scale.
  Mat<double> variances, squared_misses;

  /// What `served` needs. A cell's `settled` fill is NaN unless no weight has a say in it.
  std::vector<Bounds<S>> bounds;
  Vec<S> settled;
  /// Only if the caller has set bounds: the forecasts, cell by cell, and what their scales belong
  /// to.
  std::vector<Forecast> forecasts;
  std::vector<ForecasterFactory<S>> owners;

  std::vector<CategoryTrial> categories;

  Index size() const { return length(features); }
  /// The fill that a cell would get, in working units, from forecasts that average to this. Its
  /// distribution has the `spread_weights`.
  S served(const FittedModel<S>& model, Index cell, S average, MatIn<double> spread_weights) const;
};

/// `report` hears of the cells tested so far.
template <class S>
Rehearsal<S> rehearse(Context& context, const FittedModel<S>& model, const TrainingSet<S>& training,
                      const std::function<void(Index)>& report);

}  // namespace robustmc::detail
