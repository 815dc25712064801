#include "measured/noise.hpp"

#include "linalg/statistics.hpp"

namespace robustmc::detail::measured {

Reals next_noise(const NoiseTotals& totals, const Reals& old, const Reals& signals, double least) {
  // No row's noise is a smaller share of its variance than this times the usual share, or a
  // direction could take it all (a Heywood case).
  constexpr double kLeastShare = 0.01;
  constexpr int kPoolingSteps = 12;
  Indices known;
  for (Index i = 0; i < old.size(); ++i) {
    if (totals.information[i] > 0) known.push_back(i);
  }
  if (known.empty()) return old;
  if (old.size() == 1) return (totals.excess / totals.weight).max(least);
  const double unit = old.maxCoeff();  // so that the fourth powers below stay in range
  const Reals own = (totals.excess / totals.weight)(known) / unit;
  const Reals chance = (square(unit) * totals.information(known)).inverse();
  double mean = own.mean(), between = (own - mean).square().mean();
  for (int step = 0; step < kPoolingSteps; ++step) {
    Reals weights = (between + chance).inverse();
    weights /= weights.maxCoeff();
    mean = (weights * own).sum() / weights.sum();
    between = std::max(
        0.0, (weights.square() * ((own - mean).square() - chance)).sum() / weights.square().sum());
  }
  Reals noise = Reals::Constant(old.size(), mean);
  noise(known) += between / (between + chance) * (own - mean);
  noise = (unit * noise).max(least);
  const Reals variances = noise + signals;
  return noise.max(kLeastShare * median(to_vector(Reals((noise / variances)(known)))) * variances);
}

}  // namespace robustmc::detail::measured
