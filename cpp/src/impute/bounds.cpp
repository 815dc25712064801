#include "impute/bounds.hpp"

#include "detect/cutoff.hpp"

namespace robustmc::detail {
namespace {

double clamped(double x, double low, double high) { return std::min(std::max(x, low), high); }
Complex clamped(Complex x, Complex low, Complex high) {
  return {clamped(x.real(), low.real(), high.real()), clamped(x.imag(), low.imag(), high.imag())};
}

}  // namespace

template <class S>
Bounds<S>::Bounds(const Model<S>& model) : model_(&model) {
  if (!model.filler.is_learnt() || model.rank() == 0) return;
  const Reals whitened =
      as_eigen(model.filler.deviation).array() * Subspace<S>(model.judge).row_factors();
  signal_ = whitened.square().sum() / static_cast<double>(model.rank());
}

template <class S>
void Bounds<S>::open(SubspaceFill<S>& judge, Index j, Index observed) {
  trust_ = 1;
  corrupt_ = false;
  if (!model_->filler.is_learnt()) return;
  const auto dof = static_cast<double>(observed - model_->rank());
  // A barely observed column cannot be judged, so one absurd value in it would pass.
  const bool barely = dof < 1 && 2 * observed < length(model_->feature_scale);
  reach_ = !barely ? kInfinity : dof < 0 ? 0 : 1;
  if (dof < 1) return;
  const Cutoff& cutoff = model_->cutoff;
  const auto [misfit, energy] = judge.misfit(j);
  if (fits_to_rounding(misfit, energy, cutoff.precision)) return;
  const double distance = std::sqrt(misfit / dof) * judge.gain(j);
  const double own = score<S>(cutoff, distance, dof);
  // The share of a coefficient that is signal, were the column's residual plain noise.
  corrupt_ = own > kCorruptScore * cutoff.of_bulk();
  if (corrupt_) trust_ = signal_ / (signal_ + square(distance));
  if (own > cutoff.of_bulk()) reach_ = trust_;
}

template <class S>
S Bounds<S>::tempered(S estimate, Index i) const {
  if (trust_ == 1) return estimate;
  const S mean = model_->filler.mean[i];
  return trust_ > 0 ? mean + trust_ * (estimate - mean) : mean;
}

template <class S>
S Bounds<S>::bounded(S value, Index i) const {
  const Filling<S>& filling = model_->filler;
  const bool seen = filling.is_learnt() && filling.count[i] > 0;
  if (seen) {
    const S lowest = filling.lowest[i], highest = filling.highest[i];
    // A constant feature is filled with its value, to the last bit.
    const double reach = lowest == highest && model_->cutoff.threshold > 0 ? 0 : reach_;
    if (reach < kInfinity)
      value =
          clamped(value, lowest - reach * (highest - lowest), highest + reach * (highest - lowest));
  }
  if constexpr (kIsComplex<S>) {
    return value / model_->feature_scale[i];
  } else {
    const double least = model_->min_value.empty() ? kNaN : model_->min_value[i];
    const double most = model_->max_value.empty() ? kNaN : model_->max_value[i];
    // An exact relation may demand a negative value, but not one that is only rounding.
    if (value < 0 && seen && filling.lowest[i] >= 0 && std::isnan(least)) {
      const double rounding = std::sqrt(model_->cutoff.precision) * filling.highest[i];
      if (model_->cutoff.threshold > 0 || reach_ < kInfinity || -value <= rounding) value = 0;
    }
    value /= model_->feature_scale[i];
    return value < least ? least : value > most ? most : value;
  }
}

template <class S>
S Bounds<S>::plausible(S value, Index i) const {
  const Filling<S>& filling = model_->filler;
  if constexpr (!kIsComplex<S>) {
    if (filling.is_integer[i] && filling.count[i] > 0) {
      // An exact relation may reach past the range.
      if (model_->cutoff.threshold > 0)
        value = clamped(value, filling.lowest[i], filling.highest[i]);
      const double within = bounded(value, i);
      double whole = std::round(within);
      if (!model_->min_value.empty() && whole < model_->min_value[i]) whole += 1;
      if (!model_->max_value.empty() && whole > model_->max_value[i]) whole -= 1;
      return whole;
    }
  }
  return bounded(value, i);
}

#define INSTANTIATE(S) template class Bounds<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
