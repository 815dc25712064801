#include "series/stretch.hpp"

#include "series/meters.hpp"

namespace robustmc::detail {
namespace {

// A step is alone if less than this share of the other features were seen at it.
constexpr double kAloneShare = 0.25;
constexpr double kTetherDeviations = 3;

}  // namespace

Stretch::Stretch(ThreadPool& pool, const Schema<double>& schema, const Ordering& ordering,
                 const SeriesModel& model, Series series, const Flags& used, bool with_spread,
                 std::optional<std::uint64_t> draw_seed)
    : schema_(schema), model_(model), row_of_(series.values.rows(), -1) {
  for (Index t = 0; t < series.steps(); ++t) {
    if (series.columns[t] >= 0) steps_.emplace_back(series.columns[t], t);
  }
  std::sort(steps_.begin(), steps_.end());
  const Indices features = series_features(Kinds(schema));
  for (Index k = 0; k < length(features); ++k) row_of_[features[k]] = k;
  if (ordering.repairs && !features.empty()) {
    for (const Fault& fault : remove_faults(pool, schema, ordering, model, series))
      faults_.emplace(fault.step, fault);
  }
  traits_ = Traits(model, series);
  const auto is_gap = series.values.array().isNaN();
  extremes_ = side_by_side<double>(is_gap.select(kInfinity, series.values).rowwise().minCoeff(),
                                   is_gap.select(-kInfinity, series.values).rowwise().maxCoeff());
  if (features.empty()) return;
  if (model.second.cycle.period() > 0)
    find_phases(series, scaled_values(model.second, schema, series), model.second.cycle);
  forecasts_.resize(used.size());
  const bool is_tethered = model.first.logarithmic && used.size() > 0 &&
                           used.segment(kViewForecasts, kViewForecasts).any();
  for (Index first = 0; first < used.size(); first += kViewForecasts) {
    Flags flags = used.segment(first, kViewForecasts);
    if (first == 0) flags[kShared] |= is_tethered;
    if (!flags.any()) continue;
    const Dynamics& view = model.view(first / kViewForecasts);
    // The mean on a logarithmic scale needs the variance.
    auto found = first == SeriesModel::kFirstAnchored
                     ? anchored_forecasts(pool, schema, model.anchors, series)
                     : forecast_gaps(pool, schema, view, series,
                                     {{flags[kOwn], flags[kShared], flags[kDynamic]},
                                      with_spread || view.logarithmic,
                                      draw_seed});
    std::move(found.begin(), found.end(), forecasts_.begin() + first);
  }
  for (const Index i : features) {
    if (is_tethered && !scale(kShared, i).is_linear()) tether(i);
    if (model.has_meter(i)) keep_rising(series, i);
  }
  if (!ordering.in_time) return;
  flanks_ = Flanks(series, series.values);
  seen_ = (!series.values(features, Eigen::placeholders::all).array().isNaN())
              .cast<double>()
              .colwise()
              .sum() /
          static_cast<double>(std::max<Index>(1, length(features) - 1));
  if (model.third.is_learnt()) quiet_ = model.third.cycle.quiet();
  series_ = std::move(series);
}

// On the plain scale, what large groups have taught would move a small one by many times its size.
// Case: the last years of a country's population.
void Stretch::tether(Index i) {
  const Index row = row_of_[i];
  const Scale logarithmic = scale(kShared, i), plain = scale(kViewForecasts, i);
  for (Index t = 0; t < forecasts_[kShared].means.cols(); ++t) {
    const auto [mean, variance] = moments(kShared, i, t);
    const auto end = [&, center = mean, deviation = std::sqrt(variance)](double side) {
      return plain.forward(logarithmic.backward(center + side * kTetherDeviations * deviation));
    };
    const double low = end(-1), high = end(1);
    for (Index output = kViewForecasts; output < 2 * kViewForecasts; ++output) {
      Mat<double>& means = forecasts_[output].means;
      if (means.size() > 0) means(row, t) = std::min(std::max(means(row, t), low), high);
    }
  }
}

void Stretch::keep_rising(const Series& series, Index i) {
  for (Index output = 0; output < length(forecasts_); ++output) {
    const Scale own = scale(output, i);
    const Reals x = series.values.row(i).unaryExpr(
        [&](double value) { return std::isnan(value) ? value : own.evidence(value); });
    for (Mat<double>* all : {&forecasts_[output].means, &forecasts_[output].draws}) {
      if (all->size() == 0) continue;
      Reals estimates = all->row(row_of_[i]);
      make_rising(series, x, estimates);
      all->row(row_of_[i]) = estimates;
    }
  }
}

Situation Stretch::situation(Index i, Index step) const {
  if (seen_.size() == 0 || row_of_[i] < 0) return {};
  const bool at_end = flanks_.is_at_end(i, step);
  // A run keeps rising only if all its gaps have the same weights.
  if (is_meter(i)) return {at_end ? Situation::kDistances - 1 : 0, false, at_end};
  return {Situation::class_of_distance(flanks_.distance(i, step)), seen_[step] < kAloneShare,
          at_end, quiet_.size() > 0 && quiet_(row_of_[i], series_.phases[step])};
}

std::pair<double, double> Stretch::range_of_meter(Index i, Index step) const {
  if (seen_.size() > 0 && is_meter(i)) {
    const Index before = flanks_.before(i, step), after = flanks_.after(i, step);
    const double low = before < 0 ? -kInfinity : series_.values(i, before);
    const double high = after < 0 ? kInfinity : series_.values(i, after);
    if (low <= high) return {low, high};
  }
  return {-kInfinity, kInfinity};
}

Index Stretch::step_of(Index column) const {
  return std::lower_bound(steps_.begin(), steps_.end(), std::pair{column, Index{0}})->second;
}

Scale Stretch::scale(Index output, Index i) const {
  if (output >= SeriesModel::kFirstAnchored)
    return model_.anchors.scale(schema_, output - SeriesModel::kFirstAnchored, i);
  return scale_in(model_.view(output / kViewForecasts), schema_, i);
}

std::pair<double, double> Stretch::moments(Index output, Index i, Index step) const {
  if (row_of_[i] < 0) return {0, 0};
  return {forecasts_[output].means(row_of_[i], step),
          forecasts_[output].variances(row_of_[i], step)};
}

double Stretch::drawn(Index output, Index i, Index step) const {
  return scale(output, i).backward(row_of_[i] < 0 ? 0 : forecasts_[output].draws(row_of_[i], step));
}

}  // namespace robustmc::detail
