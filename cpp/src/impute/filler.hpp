// The fills and intervals of one column at a time, in the input's units.
#pragma once

#include "impute/bounds.hpp"
#include "impute/category_judge.hpp"
#include "impute/censored_column.hpp"
#include "impute/ensemble.hpp"
#include "impute/predictive_distribution.hpp"
#include "series/stretch.hpp"

namespace robustmc::detail {

/// It holds scratch memory: use one for each thread.
template <class S>
class Filler {
 public:
  /// The model must outlive them. Where its filling is not learnt, one subspace fills alone.
  /// Intervals and draws need `with_spread`.
  static std::vector<Filler> for_threads(int count, const FittedModel<S>& model, bool with_spread,
                                         bool for_draws);

  /// The flags of those forecasts that go by the order, and that its stretches must have.
  const Flags& used_of_order() const { return used_of_order_; }
  bool needs_spread() const { return with_spread_; }

  /// `given` has the entries of the block's `columns` of the view, in the input's units and with no
  /// space between them. Those that the model takes for bad, it makes NaN there. Samples with an
  /// order need the `stretch` that they lie in.
  void read(const MatrixView<S>& view, const Block<S>& block, MatOut<S> given, Indices columns,
            const Stretch* stretch);
  /// Whether anything can be said of feature i.
  bool knows(Index i) const {
    return !std::isnan(model_->feature_scale[i]) || kinds_.is_category(i);
  }
  /// Whether nothing is known of column j of that block. It can still be drawn.
  bool is_empty(Index j) const;
  /// Turns to that column.
  void open(Index j);
  /// Whether that is one of the fitted samples, which have a weighing of their own.
  bool is_own_sample() const { return ensemble_.batch().is_own_sample; }
  /// Of a gap.
  Situation situation(Index i) const {
    const Stretch* stretch = ensemble_.batch().stretch;
    return stretch ? stretch->situation(i, step_) : Situation{};
  }
  const Weighing& weighing(Index i) const {
    return is_own_sample() ? model_->filling.of_own : model_->filling.weighing_in(situation(i));
  }
  /// The same for columns with the same entries.
  std::uint64_t fingerprint() const;

  /// Of a gap. That of a category is its likeliest level.
  S estimate(Index i);
  /// Of the levels of a category that is a gap.
  Reals chances(Index i) const;
  /// The estimate of the fullest subspace, which an observed entry has too.
  S of_subspace(Index i) const;
  /// The ends of a gap's interval, which holds it with the chance `coverage`. Its predictive
  /// distribution has them at the `calibrated` probabilities. Real numbers only.
  std::pair<S, S> interval(Index i, double coverage, std::pair<double, double> calibrated);

  /// The quantile function of a gap, in working units. It holds until another is asked for.
  std::function<double(double)> quantiles(Index i);
  /// Whether the gap of a sample with an order follows from its group, or from an exact relation.
  bool is_certain(Index i) const {
    return !std::isnan(trait(i)) || (ensemble_.batch().stretch && bounds_.is_determined());
  }
  /// Whether the column has censored cells, and `censored` ties this gap to them.
  bool is_tied(Index i) const { return has_censored_ && censored_.has(i); }

  // What drawer.hpp works with.
  const FittedModel<S>& model() const { return *model_; }
  Index column() const { return column_; }
  Ensemble<S>& ensemble() { return ensemble_; }
  const Bounds<S>& bounds() const { return bounds_; }
  CensoredColumn& censored() { return censored_; }

 private:
  Filler(const FittedModel<S>& model, Ensemble<S> ensemble, bool with_spread, Flags used_of_order)
      : model_(&model),
        kinds_(model.schema),
        ensemble_(std::move(ensemble)),
        bounds_(model),
        censored_(model.censoring),
        with_spread_(with_spread),
        used_of_order_(std::move(used_of_order)),
        across_(model.filling.roster.across()),
        follows_neighbours_(
            model.filling.is_learnt() &&
            (has_weight(model.filling.fill_weights) == model.filling.roster.by_neighbours).all()) {}

  // Before any exact relation is kept.
  S forecast_fill(Index i);
  bool is_censored(Index i) const { return is_tied(i) && bounds_.is_selected(i); }
  const PredictiveDistribution& distribution(Index i);
  double mean_at(Index i, ProbabilityShift shifted);
  // The value that its group has of feature i, in the input's units, if that is a trait and the
  // bounds allow it. Otherwise NaN.
  double trait(Index i) const;
  // What the bounds on the column's cells make of the probabilities of this gap's distribution.
  ProbabilityShift probability_shift(Index i);
  // An estimate outside the range, brought back as far as Filling::consensus demands.
  double agreed(double estimate, Index i) const;

  const FittedModel<S>* model_;
  Kinds kinds_;
  Ensemble<S> ensemble_;
  Bounds<S> bounds_;
  CensoredColumn censored_;
  bool has_censored_ = false;
  std::vector<ProbabilityShift> probability_shifts_;  // found when first needed
  const MatrixView<S>* view_ = nullptr;
  const S* given_ = nullptr;
  bool with_spread_;
  Flags used_of_order_;
  Index across_;
  bool follows_neighbours_;  // as over the years, where one country may be far from the others
  Block<S> repaired_;
  Index column_ = 0, step_ = 0;
  Vec<S> related_;  // the column with fills that keep the exact relations; found when first needed
  PredictiveDistribution distribution_;
};

}  // namespace robustmc::detail
