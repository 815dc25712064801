#include "impute/filler.hpp"

#include <cstring>

#include "impute/chances.hpp"
#include "impute/draw_rule.hpp"
#include "impute/relations.hpp"

namespace robustmc::detail {
namespace {

// Where a gap lies in its distribution, given the bounds on the others, is averaged over so many
// sweeps for each state. A chain's start costs as much as eight.
constexpr Index kTiedSweeps = 12;
// Probabilities nearer to 0 or 1 than this count as this near.
constexpr double kLeastProbability = 1e-6;
// Of a feature's stated error. Case: a car park whose twin has failed.
constexpr double kDenyingErrors = 4;

}  // namespace

template <class S>
std::vector<Filler<S>> Filler<S>::for_threads(int count, const FittedModel<S>& model,
                                              bool with_spread, bool for_draws) {
  const Filling<S>& filling = model.filling;
  with_spread |= Bounds<S>(model).truncates_any() || model.censoring.has_curves();
  Flags used = Flags::Zero(filling.roster.size());
  if (filling.is_learnt()) used = filling.used(with_spread);
  if (for_draws) {
    used = used || drawn_forecasts(filling);
  } else if (!filling.of_own.is_empty()) {
    used = used || used_forecasts(filling.of_own, with_spread);
  }
  std::vector<Filler> fillers;
  for (Ensemble<S>&ensemble : Ensemble<S>::for_threads(
           count, model, used, [&](const Predictor<S>& predictor, const Flags& of_predictor) {
             return predictor.forecasters(model, of_predictor);
           }))
    fillers.push_back(Filler(model, std::move(ensemble), with_spread,
                             filling.roster.of_predictor("order", used)));
  return fillers;
}

template <class S>
void Filler<S>::read(const MatrixView<S>& view, const Block<S>& whole, MatOut<S> given,
                     Indices columns, const Stretch* stretch) {
  view_ = &view;
  given_ = given.data();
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
  if (stretch) bounds_.set_series(*stretch);
  for (const Cell cell : block.dropped) given(cell.row, cell.col) = kNaN;
  if (kinds_.has_categories()) {
    Mat<float>& mixed = ensemble_.batch().mixed = mixed_samples<S>(model_->schema, block, given);
    if (model_->repairs_cells() || model_->ordering.repairs) {
      CategoryJudge judge(*model_);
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
  if (!batch.stretch) return kNaN;
  const double value = batch.stretch->traits().of(i, step_);
  if (std::isnan(value) || kinds_.is_category(i)) return value;
  const double given = as_given(value, model_->feature_scale[i]);
  return bounds_.allows(given, i) ? given : kNaN;
}

template <class S>
Reals Filler<S>::chances(Index i) const {
  const Filling<S>& filling = model_->filling;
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
  return sharpened(average, kinds_.shares(i), model_->schema.count[i], filling.sharpening[i]);
}

template <class S>
bool Filler<S>::is_empty(Index j) const {
  const Batch<S>& batch = ensemble_.batch();
  if (batch.stretch || model_->censoring.has_curves() || batch.block().column(j).observed() > 0)
    return false;
  for (Index i = 0; i < view_->rows; ++i) {
    if (std::isfinite(view_->min_value(i, batch.columns[j])) ||
        std::isfinite(view_->max_value(i, batch.columns[j])))
      return false;
  }
  return !kinds_.has_categories() || batch.mixed.col(j).array().isNaN().all();
}

template <class S>
void Filler<S>::open(Index j) {
  Batch<S>& batch = ensemble_.batch();
  ensemble_.open(column_ = j);
  related_.resize(0);
  if (batch.stretch) bounds_.set_step(step_ = batch.stretch->step_of(batch.columns[j]));
  if (view_->has_cell_bounds()) bounds_.set_cells(*view_, batch.columns[j]);
  if (!model_->filling.is_learnt()) return;
  bounds_.open(batch.scoring(), j);
  if (follows_neighbours_) bounds_.trust();
  if constexpr (!kIsComplex<S>) {
    has_censored_ = (view_->has_cell_bounds() || model_->censoring.has_curves()) &&
                    !bounds_.is_determined() &&
                    censored_.open(given_ + j * view_->rows, view_->min_value, view_->max_value,
                                   batch.columns[j]);
    probability_shifts_.clear();
  }
}

template <class S>
std::uint64_t Filler<S>::fingerprint() const {
  std::uint64_t hash = 0;
  for (Index i = 0; i < view_->rows; ++i) {
    const double x = real(given_[i + column_ * view_->rows]);
    std::uint64_t bits = 0;
    if (!std::isnan(x) && x != 0) std::memcpy(&bits, &x, sizeof bits);
    hash = scrambled(hash + bits + 1);
  }
  return hash;
}

template <class S>
ProbabilityShift Filler<S>::probability_shift(Index i) {
  if (!is_tied(i)) return {};
  if (!probability_shifts_.empty()) return probability_shifts_[i];
  const Index m = view_->rows, states = model_->censoring.states.cols;
  Reals sums = Reals::Zero(m), squares = sums;
  Random random(fingerprint());
  for (Index sweep = 0; sweep < states * kTiedSweeps; ++sweep) {
    sweep % kTiedSweeps == 0 ? censored_.start(sweep / kTiedSweeps, random)
                             : censored_.sweep(random);
    for (Index gap = 0; gap < m; ++gap) {
      if (!is_missing(given_[gap + column_ * m]) || !censored_.has(gap)) continue;
      const double probability =
          std::clamp(censored_.probability(gap), kLeastProbability, 1 - kLeastProbability);
      const double logit = std::log(probability / (1 - probability));
      sums[gap] += logit;
      squares[gap] += square(logit);
    }
  }
  const auto count = static_cast<double>(states * kTiedSweeps);
  for (Index gap = 0; gap < m; ++gap)
    probability_shifts_.push_back(
        ProbabilityShift::of_logits(sums[gap] / count, squares[gap] / count));
  return probability_shifts_[i];
}

template <class S>
S Filler<S>::of_subspace(Index i) const {
  return ensemble_.batch().full_rank().mean(i, column_) / model_->feature_scale[i];
}

template <class S>
const PredictiveDistribution& Filler<S>::distribution(Index i) {
  return distribution_.set(
      is_censored(i) ? std::pair{-kInfinity, kInfinity} : bounds_.truncation(i),
      as_eigen(weighing(i).spread_weights), i,
      [&](Index place) { return ensemble_.forecast(place, i); });
}

// The forecasts say where a censored gap would lie and how widely, but have seen nothing of the
// shape beyond the limit. That is the censoring model's.
template <class S>
std::function<double(double)> Filler<S>::quantiles(Index i) {
  const PredictiveDistribution& mixture = distribution(i);
  if (!is_censored(i))
    return [&mixture](double probability) { return mixture.quantile(probability); };
  const double unit = model_->feature_scale[i];
  if (!bounds_.has_cell_bounds(i)) {
    return [unit, lost = censored_.as_lost(
                      i, [&](double x) { return mixture.cdf(x * unit); },
                      [&](double probability) { return mixture.quantile(probability) / unit; })](
               double probability) { return lost(probability) * unit; };
  }
  return [unit, within = censored_.within_bounds(i, [&](double probability) {
    return mixture.quantile(probability) / unit;
  })](double probability) { return within(probability) * unit; };
}

template <class S>
double Filler<S>::mean_at(Index i, ProbabilityShift shifted) {
  const auto quantile = quantiles(i);
  double sum = 0;
  for (int node = 0; node < kMeanQuantiles; ++node)
    sum += quantile(shifted((node + 0.5) / kMeanQuantiles));
  return sum / kMeanQuantiles;
}

template <class S>
double Filler<S>::agreed(double estimate, Index i) const {
  const Filling<S>& filling = model_->filling;
  const Schema<S>& schema = model_->schema;
  const double edge = std::clamp(estimate, real(schema.lowest[i]), real(schema.highest[i]));
  if (edge == estimate || schema.count[i] == 0) return estimate;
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
  if constexpr (!kIsComplex<S>) {
    const auto relations = as_eigen(model_->filling.relations);
    if (relations.cols() > 0 && relations.row(i).any() && !bounds_.goes_by_subspace(i)) {
      if (related_.size() > 0) return related_[i];
      related_ = Eigen::Map<const Vec<S>>(given_ + column_ * view_->rows, view_->rows);
      Indices free;
      for (Index gap = 0; gap < related_.size(); ++gap) {
        if (!is_missing(related_[gap]) || !relations.row(gap).any() || !knows(gap)) continue;
        related_[gap] = forecast_fill(gap);
        if (!is_certain(gap) && !bounds_.shuts_out_support(gap)) free.push_back(gap);
      }
      const Vec<S> forecast = related_;
      agree_with_relations(*model_, free, related_,
                           [&](double value, Index gap) { return bounds_.bounded(value, gap); });
      // A relation may have exceptions, which a gap's neighbours in time give away.
      const std::vector<double>& errors = model_->filling.validation.errors;
      const auto is_denied = [&](Index gap) {
        return std::abs(related_[gap] - forecast[gap]) * model_->feature_scale[gap] >
               kDenyingErrors * errors[gap] * model_->schema.deviation[gap];
      };
      if (model_->ordering.in_time && length(errors) == related_.size() &&
          std::any_of(free.begin(), free.end(), is_denied))
        related_ = forecast;
      return related_[i];
    }
  }
  return forecast_fill(i);
}

template <class S>
S Filler<S>::forecast_fill(Index i) {
  if (const double value = trait(i); !std::isnan(value)) return value;
  if (kinds_.is_category(i)) {
    Index likeliest = 0;
    chances(i).maxCoeff(&likeliest);
    return kinds_.code(i, likeliest);
  }
  if (bounds_.goes_by_subspace(i))
    return bounds_.from_subspace(ensemble_.batch().full_rank().mean(i, column_), i);
  if (bounds_.shuts_out_support(i)) return bounds_.beyond_support(0.5, i);
  if (is_censored(i)) return bounds_.bounded(mean_at(i, probability_shift(i)), i);
  const Matrix<double>& weights = weighing(i).fill_weights;
  S sum = 0;
  for (Index place = 0; place < weights.rows; ++place) {
    if (weights(place, i) > 0) sum += weights(place, i) * ensemble_.mean(place, i);
  }
  if (is_own_sample() && bounds_.is_unusual()) sum = ensemble_.mean(across_, i);
  if constexpr (!kIsComplex<S>) {
    if (model_->filling.consensus > 0) sum = agreed(sum, i);
  }
  sum = bounds_.limited(sum, i, [&]() -> auto& { return distribution(i); });
  if constexpr (!kIsComplex<S>) {
    if (is_tied(i)) sum += mean_at(i, probability_shift(i)) - mean_at(i, {});
  }
  return bounds_.bounded(sum, i);
}

template <class S>
std::pair<S, S> Filler<S>::interval(Index i, double coverage,
                                    std::pair<double, double> calibrated) {
  if (kinds_.is_category(i)) return {kNaN, kNaN};
  const double fill = real(estimate(i));
  if (is_certain(i)) return {fill, fill};
  if (bounds_.shuts_out_support(i))
    return {bounds_.beyond_support((1 - coverage) / 2, i),
            bounds_.beyond_support((1 + coverage) / 2, i)};
  const ProbabilityShift shifted = probability_shift(i);
  const auto quantile = quantiles(i);
  S low = quantile(shifted(calibrated.first)), high = quantile(shifted(calibrated.second));
  // An interval that lies wholly beyond the column's reach is no certainty.
  if (low != high && bounds_.within_reach(low, i) == bounds_.within_reach(high, i)) {
    low = model_->schema.lowest[i];
    high = model_->schema.highest[i];
  }
  return {std::min(fill, real(bounds_.bounded(low, i))),
          std::max(fill, real(bounds_.bounded(high, i)))};
}

#define INSTANTIATE(S) template class Filler<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
