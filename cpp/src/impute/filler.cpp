#include "impute/filler.hpp"

#include "impute/chances.hpp"
#include "series/stretch.hpp"

namespace robustmc::detail {
namespace {

// Bounds that cut off less probability than this leave an estimate as it is.
constexpr double kSlightTruncation = 1e-6;

// The columns of one draw take their forecasts from a window of this share of the weight, which
// moves from draw to draw. Were each free, the forecasts' errors would cancel within a draw, and
// the draws would differ too little. With no width, a poor forecast could make a whole draw.
constexpr double kDrawWindow = 0.25;

}  // namespace

template <class S>
std::vector<Filler<S>> Filler<S>::for_threads(int count, const Model<S>& model, bool with_spread) {
  const Filling<S>& filling = model.filler;
  const Bounds<S> bounds(model);
  for (Index i = 0; i < length(model.feature_scale); ++i) with_spread |= bounds.truncates(i);
  Flags used = Flags::Zero(all_outputs(model).size());
  if (filling.is_learnt()) used = has_weight(filling.fill_weights);
  if (with_spread) used = used || has_weight(filling.spread_weights);
  const Index ordered = order_outputs(model);
  if (with_spread && ordered > 0) used[used.size() - ordered + kShared] = true;  // for draws
  std::vector<Filler> fillers;
  for (Ensemble<S>&ensemble : Ensemble<S>::for_threads(
           count, model, used, [&](const Predictor<S>& predictor, const Flags& of_predictor) {
             return predictor.forecasters(model, of_predictor);
           }))
    fillers.push_back(Filler(model, std::move(ensemble), with_spread, used.tail(ordered)));
  return fillers;
}

template <class S>
void Filler<S>::read(const Block<S>& whole, MatOut<S> given, Indices columns,
                     const Stretch* stretch) {
  std::vector<Cell> faults;
  for (Index j = 0; stretch && j < whole.cols; ++j) {
    const auto [first, last] = stretch->faults().equal_range(stretch->step_of(columns[j]));
    const Index before = length(faults);
    for (auto fault = first; fault != last; ++fault) faults.push_back({fault->second.feature, j});
    std::sort(faults.begin() + before, faults.end(), [](Cell a, Cell b) { return a.row < b.row; });
  }
  if (!faults.empty()) (repaired_ = whole).drop(faults);
  const Block<S>& block = faults.empty() ? whole : repaired_;
  ensemble_.batch().columns = std::move(columns);
  ensemble_.batch().stretch = stretch;
  for (const Cell cell : block.dropped) given(cell.row, cell.col) = kNaN;
  if (kinds_.has_categories()) {
    Mat<float>& mixed = ensemble_.batch().mixed = mixed_samples<S>(model_->filler, block, given);
    if (model_->repairs_cells() || model_->filler.sequence.repairs) {
      CategoryJudge judge(model_->filler);
      for (Index j = 0; j < block.cols; ++j) {
        for (const LevelVerdict& verdict : judge.judge(&mixed(0, j))) {
          if (verdict.bad)
            given(verdict.feature, j) = mixed(verdict.feature, j) = static_cast<float>(kNaN);
        }
      }
    }
  }
  ensemble_.read(block, with_spread_);
}

template <class S>
double Filler<S>::trait(Index i) const {
  const Batch<S>& batch = ensemble_.batch();
  if (!batch.stretch || !model_->filler.sequence.is_trait[i]) return kNaN;
  const double value = batch.stretch->trait(i, batch.stretch->step_of(batch.columns[column_]));
  return kinds_.is_category(i) ? value : as_given(value, model_->feature_scale[i]);
}

template <class S>
Reals Filler<S>::chances(Index i) const {
  const Filling<S>& filling = model_->filler;
  Reals average = Reals::Zero(kinds_.levels(i)), one = average;
  if (const float level = kinds_.level_of(i, trait(i)); !std::isnan(level)) {
    one[static_cast<Index>(level)] = 1;
    return one;
  }
  for (Index place = 0; place < filling.fill_weights.rows; ++place) {
    if (filling.fill_weights(place, i) == 0) continue;
    ensemble_.chances(place, i, {one.data(), one.size()});
    average += filling.fill_weights(place, i) * one;
  }
  return sharpened(average, kinds_.shares(i), filling.count[i], filling.sharpening[i]);
}

template <class S>
bool Filler<S>::open(Index j) {
  Batch<S>& batch = ensemble_.batch();
  if (!batch.stretch && batch.block().column(j).observed() == 0 &&
      (!kinds_.has_categories() || batch.mixed.col(j).array().isNaN().all()))
    return false;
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
double Filler<S>::agreed(double estimate, Index i) const {
  const Filling<S>& filling = model_->filler;
  const double edge = std::clamp(estimate, real(filling.lowest[i]), real(filling.highest[i]));
  if (edge == estimate || filling.consensus == 0 || filling.count[i] == 0) return estimate;
  const double side = estimate > edge ? 1 : -1;
  std::vector<std::pair<double, double>> reaches;  // beyond the edge, and with what weight
  for (Index place = 0; place < filling.fill_weights.rows; ++place) {
    if (const double weight = filling.fill_weights(place, i); weight > 0)
      reaches.emplace_back(std::max(0.0, side * (real(ensemble_.median(place, i)) - edge)), weight);
  }
  std::sort(reaches.rbegin(), reaches.rend());
  double agreeing = 0;
  for (const auto& [reach, weight] : reaches) {
    if ((agreeing += weight) >= filling.consensus)
      return reach < side * (estimate - edge) ? edge + side * reach : estimate;
  }
  return edge;
}

template <class S>
S Filler<S>::estimate(Index i) {
  if (const double value = trait(i); !std::isnan(value)) return value;
  if (kinds_.is_category(i)) {
    Index likeliest = 0;
    chances(i).maxCoeff(&likeliest);
    return kinds_.code(i, likeliest);
  }
  if (bounds_.is_determined() && (model_->filler.subspace_only || ensemble_.batch().stretch))
    return bounds_.bounded(ensemble_.batch().full_rank().mean(i, column_), i);
  // The predictors know nothing of columns as far off as a corrupt one.
  if (!model_->filler.is_learnt() || bounds_.is_corrupt()) {
    const S tempered = bounds_.tempered(ensemble_.batch().full_rank().mean(i, column_), i);
    return bounds_.bounded(bounds_.modest(tempered, i), i);
  }
  const Matrix<double>& weights = model_->filler.fill_weights;
  S sum = 0;
  for (Index place = 0; place < weights.rows; ++place) {
    if (weights(place, i) > 0) sum += weights(place, i) * ensemble_.mean(place, i);
  }
  if constexpr (!kIsComplex<S>) {
    sum = bounds_.modest(agreed(sum, i), i);
    if (bounds_.truncates(i) && distribution(i).mass() < 1 - kSlightTruncation)
      sum = distribution_.truncated(sum);
  }
  return bounds_.bounded(sum, i);
}

template <class S>
std::pair<S, S> Filler<S>::interval(Index i, std::pair<double, double> levels) {
  if (kinds_.is_category(i)) return {kNaN, kNaN};
  const double fill = real(estimate(i));
  if (is_certain(i)) return {fill, fill};
  const auto end = [&](double level) {
    return real(bounds_.bounded(distribution_.quantile(level), i));
  };
  distribution(i);
  const double low = std::min(fill, end(levels.first)), high = std::max(fill, end(levels.second));
  if (low < high || !bounds_.limits_reach()) return {low, high};
  // The whole interval lay beyond where this column's fills may go, which is no certainty.
  const Filling<S>& filling = model_->filler;
  return {std::min(fill, real(bounds_.bounded(filling.lowest[i], i))),
          std::max(fill, real(bounds_.bounded(filling.highest[i], i)))};
}

// The numbers come first, since not every forecast of them heeds the categories. Each category is
// then drawn given all that came before it.
template <class S>
void Filler<S>::draw(const Indices& gaps, std::uint64_t number, Random& random, S* out) {
  if (!kinds_.has_categories()) return draw_numbers(gaps, number, random, out);
  Indices numbers, categories;
  for (const Index i : gaps) (kinds_.is_category(i) ? categories : numbers).push_back(i);
  if (!numbers.empty()) draw_numbers(numbers, number, random, out);
  if (categories.empty()) return;
  auto sample = ensemble_.batch().mixed.col(column_);
  const Vec<float> given = sample;
  for (const Index i : numbers)
    sample[i] = mixed_value(model_->filler, i, real(out[i]) * model_->feature_scale[i]);
  for (const Index i : categories) {
    ensemble_.open(column_);
    const Index level = weighted_choice(chances(i), random);
    sample[i] = static_cast<float>(level);
    out[i] = kinds_.code(i, level);
  }
  sample = given;
  ensemble_.open(column_);
}

// One forecast draws the whole column, so that its gaps agree with each other. It must suit them
// all, so its chance is the geometric mean of their weights. A path needs one forecast for all its
// columns.
template <class S>
Index Filler<S>::forecast_to_draw(const Indices& gaps, std::uint64_t number, Random& random) const {
  const auto all = as_eigen(model_->filler.spread_weights);
  if (const Index ordered = used_of_order_.size(); ordered > 0) {
    Reals chances = all.bottomRows(ordered).rowwise().sum();
    chances[kShared] += kEpsilon;
    Random of_draw(~number);
    return all.rows() - ordered + weighted_choice(chances, of_draw);
  }
  const auto weights = all(Eigen::placeholders::all, gaps);
  Reals chances = (weights.array() + kEpsilon).log().rowwise().mean().exp();
  chances = (weights.array().rowwise().maxCoeff() > 0).select(chances, 0);
  const double turn = Random(~number).uniform() + kDrawWindow * random.uniform();
  double left = (turn - std::floor(turn)) * chances.sum();
  Index place = 0;
  for (Index other = 0; other < chances.size() && left >= 0; ++other) {
    if (chances[other] > 0) left -= chances[place = other];
  }
  return place;
}

template <class S>
void Filler<S>::draw_numbers(const Indices& gaps, std::uint64_t number, Random& random, S* out) {
  ensemble_.draw(forecast_to_draw(gaps, number, random), number, random, out);
  for (const Index i : gaps) {
    if constexpr (!kIsComplex<S>) {
      // To draw again from the inside, where a draw fell outside, gives the truncated distribution.
      if (const auto [low, high] = bounds_.truncation(i); out[i] < low || out[i] > high)
        out[i] = distribution(i).quantile(std::max(kEpsilon, random.uniform()));
    }
    out[i] = is_certain(i) ? estimate(i) : bounds_.plausible(out[i], i);
  }
}

#define INSTANTIATE(S) template class Filler<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
