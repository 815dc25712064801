// The whole of a fitted model. It is private: programs hold it through the public Model, which
// legacy/adapter.hpp makes of it, and files hold the arrays that its components store.
#pragma once

#include "impute/calibration.hpp"
#include "impute/censoring.hpp"
#include "impute/roster.hpp"
#include "series/flanks.hpp"

namespace robustmc::detail {

/// Which forecasts make the draws, and how far their own variances are off: see draw_rule.hpp. It
/// is empty if that was not measured.
struct DrawRule {
  /// For each forecast and feature: the logarithm of its weight, its squared error over its
  /// variance, and that variance.
  Matrix<double> log_weights, ratios, variances;
  std::vector<double> errors;  ///< For each feature, the standard error of the ratios' logarithms.
  /// For a feature of two values: what the odds that its fills give the higher one are off by.
  std::vector<double> odds_ratios;
};

/// How the forecasts make a fill and an interval.
struct Weighing {
  /// A column of weights for each feature: in its fills, and in its predictive distribution.
  Matrix<double> fill_weights, spread_weights;
  CalibrationTables calibration;

  bool is_empty() const { return fill_weights.cols == 0; }
};

inline Flags used_forecasts(const Weighing& weighing, bool with_spread) {
  const Flags of_fills = has_weight(weighing.fill_weights);
  return with_spread ? Flags(of_fills || has_weight(weighing.spread_weights)) : of_fills;
}

/// The predictors, and what the rehearsal made of them. It is in working units, and empty in a
/// model that a subspace alone fills from. Its own weighing serves any sample.
template <class S>
struct Filling : Weighing {
  /// Held until the rest is learnt from it, with this seed.
  TrainingSet<S> training;
  Index seed = 0;
  /// A sample whose score is this many times the bulk's threshold is corrupt, not merely in the
  /// tail. It teaches nothing, and its own values are no guide to its gaps.
  double corrupt_score = 3;

  Predictors<S> predictors;
  Roster roster;
  /// For the fitted samples, where they gain from a forecast that goes by each other; or empty.
  Weighing of_own;
  /// In time order, for the gaps in each Situation; or none. One that is empty was not rehearsed.
  std::vector<Weighing> by_situation;
  std::vector<double> sharpening;  ///< The power that each category's chances are raised to.
  /// Only a fit of release 0.3 has one: a fill then leaves its feature's range only as far as
  /// forecasts with this share of the weight do.
  double consensus = 0;

  Validation validation;
  DrawRule draw_rule;
  /// A column for each exact relation: a coefficient for each standardised feature, and a constant.
  /// Their sum is zero.
  Matrix<double> relations;

  bool is_pending() const { return !training.starts.empty(); }
  bool is_learnt() const { return !predictors.empty(); }
  /// The situation's own, or else that of the nearest like it, or else the one for any gap.
  const Weighing& weighing_in(Situation situation) const {
    for (; !by_situation.empty() && situation.distance >= 0; --situation.distance) {
      if (const Weighing& own = by_situation[situation.number()]; !own.is_empty()) return own;
    }
    return *this;
  }
  /// The forecasts that its own weighing or that of a situation needs.
  Flags used(bool with_spread) const {
    Flags all = used_forecasts(*this, with_spread);
    for (const Weighing& weighing : by_situation) {
      if (!weighing.is_empty()) all = all || used_forecasts(weighing, with_spread);
    }
    return all;
  }
};

template <class S>
struct FittedModel : DataModel<S> {
  Filling<S> filling;
  Censoring censoring;

  /// With only the subspace to fill from.
  FittedModel without_filling() const {
    FittedModel model;
    static_cast<SubspaceModel<S>&>(model) = *this;
    model.min_value = this->min_value;
    model.max_value = this->max_value;
    return model;
  }
};

/// What `recover` finds: a Fit, with the model in its private form.
template <class S>
struct Recovery {
  FittedModel<S> model;
  Columns<S> columns;
  Summary summary;
  std::vector<double> spectrum;
  Indices feature_groups;
};

}  // namespace robustmc::detail
