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

  /// `given` has the block's entries in the input's units; only categories need it. Those that the
  /// model takes for bad, it makes NaN there.
  void read(const Block<S>& block, MatOut<S> given);
  /// Whether anything can be said of feature i.
  bool knows(Index i) const {
    return !std::isnan(model_->feature_scale[i]) || kinds_.is_category(i);
  }
  /// Turns to column j of that block. False if it has no observation.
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
  Filler(const Model<S>& model, Ensemble<S> ensemble, bool with_spread)
      : model_(&model),
        kinds_(model.filler),
        ensemble_(std::move(ensemble)),
        bounds_(model),
        with_spread_(with_spread) {}

  const PredictiveDistribution& distribution(Index i);
  void draw_numbers(const Indices& gaps, std::uint64_t number, Random& random, S* out);
  // An estimate outside the range, brought back as far as Filling::consensus demands.
  double agreed(double estimate, Index i) const;

  const Model<S>* model_;
  Kinds kinds_;
  Ensemble<S> ensemble_;
  Bounds<S> bounds_;
  bool with_spread_;
  Index column_ = 0;
  PredictiveDistribution distribution_;
};

}  // namespace robustmc::detail
