#include "series/stretch.hpp"

#include "series/seasons.hpp"

namespace robustmc::detail {
namespace {

constexpr Index kLongOrder = 6, kShortOrder = 2;
// A feature is a trait if it has one value in this share of the groups that have it twice, and
// they repeat it so often in all.
constexpr double kTraitShare = 0.98, kLeastTraitRepeats = 6;

struct GroupValue {
  double only = kNaN;  // NaN if there are several, or none
  Index count = 0;
};

GroupValue value_in(const Series& series, Index i, Index group) {
  GroupValue value;
  for (Index t = series.starts[group]; t < series.starts[group + 1]; ++t) {
    const double x = series.values(i, t);
    if (!std::isnan(x)) value.only = value.count++ == 0 || x == value.only ? x : kNaN;
  }
  return value;
}

bool is_trait(const Series& series, Index i) {
  double telling = 0, constant = 0, repeats = 0;
  for (Index group = 0; group < series.groups(); ++group) {
    const GroupValue value = value_in(series, i, group);
    if (value.count < 2) continue;
    telling += 1;
    constant += !std::isnan(value.only);
    repeats += static_cast<double>(value.count - 1);
  }
  return repeats >= kLeastTraitRepeats && constant >= kTraitShare * telling;
}

}  // namespace

Sequence learn_sequence(ThreadPool& pool, const Filling<double>& filling, Series series,
                        std::uint64_t seed) {
  Sequence sequence = filling.sequence;
  sequence.is_trait.clear();
  for (Index i = 0; i < series.values.rows(); ++i)
    sequence.is_trait.push_back(sequence.in_groups && is_trait(series, i));
  if (series_features(filling).empty()) return sequence;

  // Groups differ in size by factors, which logarithms turn into levels.
  Dynamics first, second;
  first.logarithmic = sequence.in_groups;
  sequence.first = learn_dynamics(pool, filling, series, first);
  learn_fault_limits(pool, filling, series, sequence);
  if (sequence.repairs) {
    remove_faults(pool, filling, sequence, series);
    sequence.first = learn_dynamics(pool, filling, series, first);
    learn_fault_limits(pool, filling, series, sequence);
  }
  if (sequence.in_time) {
    Series scaled = series;
    scaled.values = scaled_values(second, filling, series);
    const Mat<double> lines = interpolated(scaled);
    if (sequence.seasons.empty())
      sequence.seasons = find_seasons(pool, series, lines.array().isNaN().select(0, lines));
    second.seasons = sequence.seasons;
    second.order = kShortOrder;
    sequence.first.order = kLongOrder;
    sequence.first = with_autoregression(pool, filling, series, std::move(sequence.first), seed);
  }
  second.logarithmic = second.seasons.empty() && !first.logarithmic;
  sequence.second = with_autoregression(pool, filling, series,
                                        learn_dynamics(pool, filling, series, second), seed + 1);
  return sequence;
}

bool has_sound_sequence(const Filling<double>& filling) {
  const Sequence& sequence = filling.sequence;
  if (!sequence.is_used()) return sequence.first.processes.values.empty();
  const Index features = length(series_features(filling));
  if (!(sequence.step > 0) || sequence.is_trait.size() != filling.deviation.size()) return false;
  if (features == 0) return sequence.first.processes.values.empty();
  return is_sound(sequence.first, features) && is_sound(sequence.second, features) &&
         has_shape(sequence.fault_limits, kFaultLimits, features);
}

Stretch::Stretch(ThreadPool& pool, const Filling<double>& filling, const Sequence& sequence,
                 Series series, const Flags& used, bool with_spread,
                 std::optional<std::uint64_t> draw_seed)
    : filling_(filling),
      sequence_(sequence),
      starts_(series.starts),
      row_of_(series.values.rows(), -1) {
  for (Index t = 0; t < series.steps(); ++t) {
    if (series.columns[t] >= 0) steps_.emplace_back(series.columns[t], t);
  }
  std::sort(steps_.begin(), steps_.end());
  const Indices features = series_features(filling);
  for (Index k = 0; k < length(features); ++k) row_of_[features[k]] = k;
  if (sequence.repairs && !features.empty()) {
    for (const Fault& fault : remove_faults(pool, filling, sequence, series))
      faults_.emplace(fault.step, fault);
  }
  traits_ =
      Mat<double>::NullaryExpr(series.values.rows(), series.groups(), [&](Index i, Index group) {
        return sequence.is_trait[i] ? value_in(series, i, group).only : kNaN;
      });
  for (Index k = 0; k < used.size() / kViewForecasts; ++k) {
    const Dynamics& view = k ? sequence.second : sequence.first;
    const auto flags = used.segment(k * kViewForecasts, kViewForecasts);
    // The mean on a logarithmic scale needs the variance.
    forecasts_[k] = forecast_gaps(pool, filling, view, series,
                                  {{flags[kOwn], flags[kShared], flags[kDynamic]},
                                   with_spread || view.logarithmic,
                                   draw_seed});
  }
}

Index Stretch::step_of(Index column) const {
  return std::lower_bound(steps_.begin(), steps_.end(), std::pair{column, Index{0}})->second;
}

Scale Stretch::scale(Index output, Index i) const {
  return scale_in(output < kViewForecasts ? sequence_.first : sequence_.second, filling_, i);
}

std::pair<double, double> Stretch::moments(Index output, Index i, Index step) const {
  if (row_of_[i] < 0) return {0, 0};
  return {forecast(output).means(row_of_[i], step), forecast(output).variances(row_of_[i], step)};
}

double Stretch::drawn(Index output, Index i, Index step) const {
  return scale(output, i).backward(row_of_[i] < 0 ? 0 : forecast(output).draws(row_of_[i], step));
}

double Stretch::trait(Index i, Index step) const {
  return traits_(i, std::upper_bound(starts_.begin(), starts_.end(), step) - starts_.begin() - 1);
}

}  // namespace robustmc::detail
