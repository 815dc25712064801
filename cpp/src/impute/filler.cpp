#include "impute/filler.hpp"

namespace robustmc::detail {
namespace {

// Bounds that cut off less probability than this leave an estimate as it is.
constexpr double kSlightTruncation = 1e-6;

}  // namespace

template <class S>
std::vector<Filler<S>> Filler<S>::for_threads(int count, const Model<S>& model, bool with_spread) {
  const Filling<S>& filling = model.filler;
  const Bounds<S> bounds(model);
  for (Index i = 0; i < length(model.feature_scale); ++i) with_spread |= bounds.truncates(i);
  Flags used = Flags::Zero(all_outputs(model).size());
  if (filling.is_learnt()) used = has_weight(filling.fill_weights);
  if (with_spread) used = used || has_weight(filling.spread_weights);
  std::vector<Filler> fillers;
  for (Ensemble<S>&ensemble : Ensemble<S>::for_threads(
           count, model, used, [&](const Predictor<S>& predictor, const Flags& of_predictor) {
             return predictor.forecasters(model, of_predictor);
           }))
    fillers.push_back(Filler(model, std::move(ensemble), with_spread));
  return fillers;
}

template <class S>
bool Filler<S>::open(Index j) {
  Batch<S>& batch = ensemble_.batch();
  if (batch.block().column(j).observed() == 0) return false;
  ensemble_.open(column_ = j);
  if (model_->filler.is_learnt()) bounds_.open(batch.scoring(), j);
  return true;
}

template <class S>
S Filler<S>::of_subspace(Index i) const {
  return ensemble_.batch().full_rank().mean(i, column_) / model_->feature_scale[i];
}

template <class S>
const PredictiveDistribution& Filler<S>::distribution(Index i) {
  const Matrix<double>& weights = model_->filler.spread_weights;
  const auto [low, high] = bounds_.truncation(i);
  distribution_.reset(low, high);
  for (Index place = 0; place < weights.rows; ++place) {
    if (weights(place, i) > 0) distribution_.add(weights(place, i), ensemble_.forecast(place, i));
  }
  distribution_.normalize();
  return distribution_;
}

template <class S>
S Filler<S>::estimate(Index i) {
  // The predictors know nothing of columns as far off as a corrupt one.

  if (!model_->filler.is_learnt() || bounds_.is_corrupt())
    return bounds_.bounded(bounds_.tempered(ensemble_.batch().full_rank().mean(i, column_), i), i);
  const Matrix<double>& weights = model_->filler.fill_weights;
  S sum = 0;
  for (Index place = 0; place < weights.rows; ++place) {
    if (weights(place, i) > 0) sum += weights(place, i) * ensemble_.mean(place, i);
  }
  if constexpr (!kIsComplex<S>) {
    if (bounds_.truncates(i) && distribution(i).mass() < 1 - kSlightTruncation)
      sum = distribution_.truncated(sum);
  }
  return bounds_.bounded(sum, i);
}

template <class S>
std::pair<S, S> Filler<S>::interval(Index i, std::pair<double, double> levels) {
  const double fill = real(estimate(i));
  const auto end = [&](double level) {
    return real(bounds_.bounded(distribution_.quantile(level), i));
  };
  distribution(i);
  return {std::min(fill, end(levels.first)), std::max(fill, end(levels.second))};
}

template <class S>
void Filler<S>::draw(const Indices& gaps, std::uint64_t number, Random& random, S* out) {
  // One forecast draws the whole column, so that its gaps agree with each other. It must suit them
  // all, so its chance is the geometric mean of their weights.
  const auto weights = as_eigen(model_->filler.spread_weights)(Eigen::placeholders::all, gaps);
  Reals chances = (weights.array() + kEpsilon).log().rowwise().mean().exp();
  chances = (weights.array().rowwise().maxCoeff() > 0).select(chances, 0);
  Index place = 0;
  double left = random.uniform() * chances.sum();
  for (Index other = 0; other < chances.size() && left >= 0; ++other) {
    if (chances[other] > 0) left -= chances[place = other];
  }
  ensemble_.draw(place, number, random, out);
  for (const Index i : gaps) {
    if constexpr (!kIsComplex<S>) {
      // To draw again from the inside, where a draw fell outside, gives the truncated distribution.
      if (const auto [low, high] = bounds_.truncation(i); out[i] < low || out[i] > high)
        out[i] = distribution(i).quantile(std::max(kEpsilon, random.uniform()));
    }
    out[i] = bounds_.plausible(out[i], i);
  }
}

#define INSTANTIATE(S) template class Filler<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
