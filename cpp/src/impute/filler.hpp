// The fills, intervals and draws of one column at a time, in the input's units.
#pragma once

#include "impute/bounds.hpp"
#include "impute/category_judge.hpp"
#include "impute/ensemble.hpp"
#include "impute/predictive_distribution.hpp"

namespace robustmc::detail {

/// It holds scratch memory: use one for each thread.
template <class S>
class Filler {
 public:
  /// The model must outlive them. Where its filling is not learnt, one subspace fills alone.
  /// `quantile` and `draw` need `with_spread`.
  static std::vector<Filler> for_threads(int count, const Model<S>& model, bool with_spread);

  /// The flags of those forecasts that go by the order, and that its stretches must have.
  const Flags& used_of_order() const { return used_of_order_; }
  bool needs_spread() const { return with_spread_; }

  /// `given` has the entries of the block's `columns` in the input's units. Those that the model
  /// takes for bad, it makes NaN there. Samples with an order need the `stretch` that they lie in.
  void read(const Block<S>& block, MatOut<S> given, Indices columns, const Stretch* stretch);
  /// Whether anything can be said of feature i.
  bool knows(Index i) const {
    return !std::isnan(model_->feature_scale[i]) || kinds_.is_category(i);
  }
  /// Turns to column j of that block. False if nothing is known of it.
  bool open(Index j);

  /// Of a gap. That of a category is its likeliest level.
  S estimate(Index i);
  /// Of the levels of a category that is a gap.
  Reals chances(Index i) const;
  /// The estimate of the fullest subspace, which an observed entry has too.
  S of_subspace(Index i) const;
  /// The ends of a gap's interval, at these levels of its predictive distribution. Real numbers
  /// only.
  std::pair<S, S> interval(Index i, std::pair<double, double> levels);
  /// Draws the gaps together, into those places of `out`. `number` is as for Forecaster::draw.
  void draw(const Indices& gaps, std::uint64_t number, Random& random, S* out);

 private:
  Filler(const Model<S>& model, Ensemble<S> ensemble, bool with_spread, Flags used_of_order)
      : model_(&model),
        kinds_(model.filler),
        ensemble_(std::move(ensemble)),
        bounds_(model),
        with_spread_(with_spread),
        used_of_order_(std::move(used_of_order)) {}

  const PredictiveDistribution& distribution(Index i);
  // The value that its group has of feature i, in the input's units, if that is a trait. Otherwise
  // NaN.
  double trait(Index i) const;
  // Whether the gap of a sample with an order follows from its group, or from an exact relation.
  bool is_certain(Index i) const {
    return !std::isnan(trait(i)) || (ensemble_.batch().stretch && bounds_.is_determined());
  }
  Index forecast_to_draw(const Indices& gaps, std::uint64_t number, Random& random) const;
  void draw_numbers(const Indices& gaps, std::uint64_t number, Random& random, S* out);
  // An estimate outside the range, brought back as far as Filling::consensus demands.
  double agreed(double estimate, Index i) const;

  const Model<S>* model_;
  Kinds kinds_;
  Ensemble<S> ensemble_;
  Bounds<S> bounds_;
  bool with_spread_;
  Flags used_of_order_;
  Block<S> repaired_;
  Index column_ = 0;
  PredictiveDistribution distribution_;
};

}  // namespace robustmc::detail
