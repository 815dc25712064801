#include "impute/bounds.hpp"

#include "detect/cutoff.hpp"
#include "runtime/tunable.hpp"
#include "series/stretch.hpp"

namespace robustmc::detail {
namespace {

double clamped(double x, double low, double high) { return std::min(std::max(x, low), high); }
Complex clamped(Complex x, Complex low, Complex high) {
  return {clamped(x.real(), low.real(), high.real()), clamped(x.imag(), low.imag(), high.imag())};
}

const struct BoundsTuning {
  // Without the base, a few small cuts of real tables get a fill that is more than a width out.
  Tunable<double> base_reach{"bounds.base_reach", 0.75};
  // Without this, new samples that have all drifted out of the range are held back.
  Tunable<double> reach_per_excess{"bounds.reach_per_excess", 2};
  // A sample is unusual from this many times the typical score on. See Roster::across.
  Tunable<double> unusual_score{"bounds.unusual_score", 3};
} bounds_tuning;

// No trend is followed for longer than so many times the span in which it was seen.
constexpr double kMostOverhang = 4;

// By how many widths of feature i's range a value lies outside it.
template <class S>
double excess_of(const Schema<S>& schema, Index i, S value) {
  const S lowest = schema.lowest[i], highest = schema.highest[i];
  const S beyond = value - clamped(value, lowest, highest);
  return beyond == S(0) || lowest == highest ? 0 : std::abs(beyond) / std::abs(highest - lowest);
}

}  // namespace

// A division may miss it by a rounding, so the two likely ones are tried: a decimal of 15 digits,
// and a number in single precision.
double as_given(double working, double unit) {
  const double quotient = working / unit;
  const double power = std::pow(10.0, 14 - std::floor(std::log10(std::abs(quotient))));
  if (const double decimal = std::round(quotient * power) / power; decimal * unit == working)
    return decimal;
  if (!(std::abs(quotient) < std::numeric_limits<float>::max())) return quotient;
  const double single = static_cast<float>(quotient);
  return single * unit == working ? single : quotient;
}

template <class S>
Bounds<S>::Bounds(const FittedModel<S>& model) : model_(&model) {
  if (!model.filling.is_learnt() || model.rank() == 0) return;
  const Reals whitened =
      as_eigen(model.schema.deviation).array() * Subspace<S>(model.scoring).row_factors();
  signal_ = whitened.square().sum() / static_cast<double>(model.rank());
}

template <class S>
void Bounds<S>::open(SubspacePosterior<S>& scoring, Index j) {
  const Cutoff& cutoff = model_->cutoff;
  const Index observed = scoring.block().column(j).observed();
  const auto dof = static_cast<double>(observed - model_->rank());
  // A barely observed column cannot be judged, so one absurd value in it would pass.
  const bool barely = dof < 1 && 2 * observed < model_->n_features() - length(model_->categorical);
  const auto [misfit, energy] = dof < 1 ? std::pair{0.0, 0.0} : scoring.misfit(j);
  const bool fits = dof < 1 || fits_to_rounding(misfit, energy, cutoff.precision);
  determined_ = cutoff.is_exact() && dof >= 0 && !barely && fits;
  corrupt_ = unusual_ = false;
  trust_ = 1;
  reach_ = kInfinity;
  if (determined_) return;

  double excess = excess_of_series_;
  if (!model_->ordering.is_used()) {
    bool is_flagged = false;
    if (!fits) {
      const double distance = std::sqrt(misfit / dof) * scoring.gain(j);
      const double own_score = score<S>(cutoff, distance, dof);
      is_flagged = own_score > cutoff.of_bulk();
      unusual_ = own_score > bounds_tuning.unusual_score * typical_distance(cutoff);
      corrupt_ = own_score > model_->filling.corrupt_score * cutoff.of_bulk();
      if (corrupt_) trust_ = signal_ / (signal_ + square(distance));
    }
    if (barely && dof < 0) trust_ = 0;
    // A flagged sample's far values may be its fault: one in `oil_spill` would take a fill four
    // widths out.
    if (!barely && !is_flagged) {
      scoring.block().column(j).for_each_observed([&](Index i, S x) {
        excess = std::max(excess, excess_of<S>(model_->schema, i, x * scoring.block().gain[j]));
      });
    }
  }
  reach_ = trust_ > 0
               ? trust_ * (bounds_tuning.base_reach + bounds_tuning.reach_per_excess * excess)
               : 0;
}

template <class S>
void Bounds<S>::set_series(const Stretch& stretch) {
  stretch_ = &stretch;
  excess_of_series_ = 0;
  for (Index i = 0; i < model_->n_features(); ++i) {
    for (const double end : stretch.extremes().row(i)) {
      if (std::isfinite(end))
        excess_of_series_ = std::max(excess_of_series_, excess_of<S>(model_->schema, i, end));
    }
  }
}

template <class S>
S Bounds<S>::within_reach(S value, Index i) const {
  const Schema<S>& schema = model_->schema;
  if (reach_ == kInfinity || schema.count[i] == 0) return value;
  S lowest = schema.lowest[i], highest = schema.highest[i];
  if constexpr (!kIsComplex<S>) {  // the range goes at least as far as the caller's bounds demand
    const auto [least, most] = limits(i);
    lowest = std::fmin(lowest, most * model_->feature_scale[i]);
    highest = std::fmax(highest, least * model_->feature_scale[i]);
  }
  double reach = reach_;
  if (stretch_)
    reach += bounds_tuning.reach_per_excess * std::min(stretch_->overhang(i, step_), kMostOverhang);
  value = clamped(value, lowest - reach * (highest - lowest), highest + reach * (highest - lowest));
  if (!stretch_) return value;
  const auto [before, after] = stretch_->range_of_meter(i, step_);
  return clamped(value, S(before), S(after));
}

// The predictors know nothing of samples as far off as a corrupt one: they miss the extremes of a
// smooth simulation, such as `naval`, by a tenth more.
template <class S>
bool Bounds<S>::goes_by_subspace(Index i) const {
  return !model_->filling.is_learnt() || (corrupt_ && !is_selected(i)) ||
         (determined_ && (model_->subspace_only || model_->ordering.is_used()));
}

// Unless it is drawn towards the mean, the fills of samples with gross noise are a seventh worse.
template <class S>
S Bounds<S>::from_subspace(S estimate, Index i) const {
  if (corrupt_) {
    const S mean = model_->schema.mean[i];
    estimate = trust_ > 0 ? mean + trust_ * (estimate - mean) : mean;
  }
  return bounded(estimate, i);
}

template <class S>
std::pair<double, double> Bounds<S>::limits(Index i) const {
  const std::pair of_feature{bound_of(model_->min_value, i), bound_of(model_->max_value, i)};
  if (!view_) return of_feature;
  return {std::fmax(of_feature.first, view_->min_value(i, view_column_)),
          std::fmin(of_feature.second, view_->max_value(i, view_column_))};
}

template <class S>
std::pair<double, double> Bounds<S>::truncation(Index i) const {
  std::pair ends{-kInfinity, kInfinity};
  if (!model_->filling.is_learnt() || determined_) return ends;
  const Schema<S>& schema = model_->schema;
  const double unit = model_->feature_scale[i];
  const auto [least, most] = limits(i);
  if (least * unit > schema.lower[i]) ends.first = least * unit;
  if (most * unit < schema.upper[i]) ends.second = most * unit;
  return ends;
}

template <class S>
bool Bounds<S>::allows(double value, Index i) const {
  const auto [least, most] = limits(i);
  return !(value < least || value > most);
}

template <class S>
bool Bounds<S>::shuts_out_support(Index i) const {
  const Schema<S>& schema = model_->schema;
  if (!has_cell_bounds(i) || !model_->filling.is_learnt() || determined_ || schema.count[i] == 0)
    return false;
  const double unit = model_->feature_scale[i];
  const auto [least, most] = limits(i);
  return most * unit < schema.lower[i] || least * unit > schema.upper[i];
}

template <class S>
double Bounds<S>::beyond_support(double probability, Index i) const {
  const Schema<S>& schema = model_->schema;
  const double unit = model_->feature_scale[i], mean = real(schema.mean[i]) / unit;
  const auto [least, most] = limits(i);
  const bool is_above = least > mean, keeps_sign = most > 0 && real(schema.lowest[i]) >= 0;
  const double near = is_above ? least : most;
  const double far = is_above ? most : keeps_sign ? std::fmax(least, 0) : least;
  const double scale = std::hypot(near - mean, schema.deviation[i] / unit);
  const double mass = std::isnan(far) ? 1 : -std::expm1(-std::abs(far - near) / scale);
  const double distance = -scale * std::log1p(-mass * (is_above ? probability : 1 - probability));
  return std::fmin(std::fmax(is_above ? near + distance : near - distance, least), most);
}

template <class S>
S Bounds<S>::bounded(S value, Index i) const {
  const Schema<S>& schema = model_->schema;
  const bool seen = model_->filling.is_learnt() && schema.count[i] > 0;
  value = within_reach(value, i);
  // A constant feature is filled with its value, to the last bit.
  if (seen && schema.lowest[i] == schema.highest[i] && !model_->cutoff.is_exact())
    value = schema.lowest[i];
  if constexpr (kIsComplex<S>) {
    return value / model_->feature_scale[i];
  } else {
    const auto [least, most] = limits(i);
    if (seen) {
      // An exact relation may lead out of the support, but not by what is only rounding.
      const double within = into_support(schema, i, value);
      const double rounding = std::sqrt(model_->cutoff.precision) * schema.deviation[i];
      if (!determined_ || (schema.knee[i] == 0 && std::abs(within - value) <= rounding))
        value = within;
    }
    const double unit = model_->feature_scale[i];
    const bool at_end = seen && (value == schema.lowest[i] || value == schema.highest[i]);
    value = at_end && value != 0 ? as_given(value, unit) : value / unit;
    return value < least ? least : value > most ? most : value;
  }
}

template <class S>
S Bounds<S>::plausible(S value, Index i) const {
  const Schema<S>& schema = model_->schema;
  if constexpr (!kIsComplex<S>) {
    const auto [least, most] = limits(i);
    const auto values = recurring_values(schema, i);
    // Beyond them a feature of many values goes on, as it would where the gaps are large ones.
    if (values.size() > 1 && value > values[0] && value < values[values.size() - 1]) {
      const double* above = std::lower_bound(values.data(), values.data() + values.size(), value);
      const double nearest = *above - value < value - above[-1] ? *above : above[-1];
      const double given = as_given(nearest, model_->feature_scale[i]);
      if (allows(given, i)) return given;
    }
    value = out_of_holes(schema, i, value);
    if (schema.is_integer[i] && schema.count[i] > 0) {
      // An exact relation may reach past the range, and so may a bound.
      if (!model_->cutoff.is_exact() && std::isnan(least) && std::isnan(most))
        value = clamped(value, schema.lowest[i], schema.highest[i]);
      const double within = bounded(value, i);
      double whole = std::round(within);
      whole += (whole < least) - (whole > most);
      return allows(whole, i) ? whole : within;  // there may be no integer between the bounds
    }
  }
  return bounded(value, i);
}

template <class S>
double Bounds<S>::of_relation(double value, Index i) const {
  const Schema<S>& schema = model_->schema;
  const auto [least, most] = limits(i);
  const double within = value > schema.lower[i] ? std::min(value, schema.upper[i])
                                                : real(into_support(schema, i, value));
  const double given = within / model_->feature_scale[i];
  return std::fmin(std::fmax(schema.is_integer[i] ? std::round(given) : given, least), most);
}

#define INSTANTIATE(S) template class Bounds<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
