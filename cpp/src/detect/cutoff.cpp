#include "detect/cutoff.hpp"

#include <optional>

#include "linalg/statistics.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail {
namespace {

// The search for the clean columns starts from this share of the best, and from at least so many.
constexpr double kFirstShare = 0.1;
constexpr Index kLeastBulk = 12;
// The bulk reaches this many deviations above its median, whatever the false-alarm rate.
constexpr double kBulkDeviations = 3.5;
// A gap above the bulk counts as empty if it holds less than this share of the columns above it.
constexpr double kEmptyShare = 0.02;
// Keeps the allowance finite even if the columns' sizes span hundreds of decades.
constexpr double kMostExponent = 100;
// More columns than this would not move the estimates.
constexpr Index kMostColumns = 50000;

// The spread is read off this quantile and the median, since only the upper tail matters.
constexpr double kUpperQuantile = 0.9;

// The tail is fitted to this share of the bulk. It starts from that of a normal law, whose mean
// excess there is about half a deviation, with the weight of this many columns.
constexpr double kTailShare = 0.05, kNormalExcess = 0.47, kTailPrior = 10;
// Outliers near the bulk pass for its tail, so that may widen the spread by no more than this.
constexpr double kMostWidening = 1.8;

// More than this share of the columns, and at least so many, are more than a long tail.
constexpr double kManyShare = 0.04;
constexpr Index kLeastMany = 4;
// Those above the cutoff are a continuum if this share of them lie in the first half of the way to
// their median, and no third of them lie within this width in the logarithm. Corrupt columns of one
// kind are nearer together, even where a long tail leads up to them.
constexpr double kBridgeShare = 0.08, kContinuumWidth = 0.25;
// Both are judged above the cutoff at this rate.
constexpr double kUsualFalseAlarm = 1e-4;
// The bulk then ends at Tukey's fence, this many interquartile ranges above their upper quartile.
constexpr double kFence = 1.5;

// Beyond the highest clean level, the chance of a higher one falls at least with this power of it.
// The cutoff is still twice as high.
constexpr double kLeastTailExponent = 3.5, kLeastMargin = 0.7;

struct Level {
  double value;   // log(distance), less what chance gives at the median
  double chance;  // the standard deviation that chance alone gives it
};

struct Bulk {
  double center;     // of log(noise level)
  double spread;     // of log(noise level)
  double deviation;  // of log(distance), for a typical column
};

// Of the first `count` of the sorted levels. `z` is the normal deviate of kUpperQuantile.
Bulk describe(const std::vector<Level>& levels, Index count, double z) {
  const double center = (levels[(count - 1) / 2].value + levels[count / 2].value) / 2;
  // The variance between columns that would put each one just at that quantile.
  std::vector<double> needed(count), chances(count);
  for (Index j = 0; j < count; ++j) {
    const double above = levels[j].value - center;
    chances[j] = levels[j].chance;
    needed[j] = std::max(0.0, square(std::max(0.0, above) / z) - square(chances[j]));
  }
  const double variance = quantile(std::move(needed), kUpperQuantile);
  return {center, std::sqrt(variance), std::sqrt(variance + square(median(std::move(chances))))};
}

// Grows a set of the lowest levels until it takes in no more. That set is the bulk if it is a
// majority, or a minority that spans the subspace and has an empty gap above it.
Bulk find_bulk(const std::vector<Level>& levels, double z, const SpansSubspace& spans) {
  const Index n = length(levels);
  const auto up_to = [&](double value) -> Index {
    const auto within = [&](const Level& level) { return level.value <= value; };
    return std::partition_point(levels.begin(), levels.end(), within) - levels.begin();
  };
  Index count = std::max(kLeastBulk, static_cast<Index>(kFirstShare * static_cast<double>(n)));
  while (count < n) {
    const Bulk bulk = describe(levels, count, z);
    const double reach = kBulkDeviations * bulk.deviation;
    const Index inside = up_to(bulk.center + reach), near = up_to(bulk.center + 2 * reach);
    const bool apart =
        static_cast<double>(near - count) <= kEmptyShare * static_cast<double>(n - count);
    if (inside <= count && (2 * count > n || (apart && spans(std::exp(bulk.center + reach)))))
      return bulk;
    count = inside > count ? inside : count + divide_up(count, 8);
  }
  return describe(levels, n, z);
}

// The level that a clean column exceeds with the chance `false_alarm`, by peaks over a threshold:
// the excesses of a power law's logarithm are exponential.
double tail_level(const std::vector<Level>& levels, const Bulk& bulk, double false_alarm) {
  std::vector<double> values;
  for (const Level& level : levels) {
    if (level.value <= bulk.center + kBulkDeviations * bulk.deviation)
      values.push_back(level.value);
  }
  const double foot = quantile(values, 1 - kTailShare);
  values.erase(values.begin(), std::upper_bound(values.begin(), values.end(), foot));
  const auto count = static_cast<double>(values.size());
  const double observed_excess = values.empty() ? 0 : (median(values) - foot) / std::log(2.0);
  const double excess = (count * observed_excess + kTailPrior * kNormalExcess * bulk.deviation) /
                        (count + kTailPrior);
  return foot + excess * std::log(kTailShare / false_alarm);
}

Cutoff cutoff_of(const std::vector<Level>& levels, const Bulk& bulk, double dof,
                 double false_alarm) {
  Cutoff cutoff{0, bulk.spread, normal_upper_quantile(false_alarm), dof};
  cutoff.threshold = std::exp(bulk.center) * allowance(cutoff, dof);
  Cutoff widest = cutoff;
  widest.spread *= kMostWidening;
  const double wanted = std::exp(tail_level(levels, bulk, false_alarm) - bulk.center) *
                        chi_quantile(std::max(1.0, dof), 0);
  cutoff.tail = std::max(1.0, std::min(wanted, allowance(widest, dof)) / allowance(cutoff, dof));
  return cutoff;
}

double level_of(const Cutoff& cutoff) {
  return std::log(cutoff.threshold * cutoff.tail / chi_quantile(std::max(1.0, cutoff.dof), 0));
}

// The level up to which the columns above `edge` belong to the bulk after all, if they do.
std::optional<double> end_of_continuum(const std::vector<Level>& levels, double edge, Index n,
                                       bool is_regime) {
  std::vector<double> above;
  for (const Level& level : levels) {
    if (level.value > edge) above.push_back(level.value);
  }
  if (!are_many(length(above), n)) return std::nullopt;
  const double upper = quantile(above, 0.75), width = upper - quantile(above, 0.25);
  const auto bridge =
      std::upper_bound(above.begin(), above.end(), (edge + median(above)) / 2) - above.begin();
  double narrowest = kInfinity;
  for (Index third = divide_up(length(above), 3), p = third; p < length(above); ++p)
    narrowest = std::min(narrowest, above[p] - above[p - third]);
  const bool is_continuum =
      narrowest > kContinuumWidth &&
      static_cast<double>(bridge) > kBridgeShare * static_cast<double>(above.size());
  if (!is_regime && !is_continuum) return std::nullopt;
  return upper + std::max(kFence * width, kLeastMargin);
}

// Puts the cutoff at this level, for a bulk about `center`. Unless the bulk itself `grows`, the
// tail gives way first.
void move_threshold(Cutoff& cutoff, double center, double level, bool grows) {
  const double dof = std::max(1.0, cutoff.dof), middle = chi_quantile(dof, 0);
  const double wanted = middle * std::exp(level);
  if (grows || wanted < cutoff.threshold) {
    const double chance = std::log(chi_quantile(dof, cutoff.deviations) / middle);
    cutoff.spread =
        std::sqrt(std::max(0.0, square(level - center) - square(chance))) / cutoff.deviations;
    cutoff.threshold = std::exp(center) * allowance(cutoff, dof);
  }
  cutoff.tail = std::max(1.0, wanted / cutoff.threshold);
}

}  // namespace

bool are_many(Index count, Index n) {
  return count >= kLeastMany && static_cast<double>(count) > kManyShare * static_cast<double>(n);
}

double allowance(const Cutoff& cutoff, double dof) {
  dof = std::max(dof, 1.0);
  const double middle = chi_quantile(dof, 0);
  const double chance = std::log(chi_quantile(dof, cutoff.deviations) / middle);
  const double exponent = std::sqrt(square(chance) + square(cutoff.deviations * cutoff.spread));
  return middle * std::exp(std::min(exponent, kMostExponent));
}

Cutoff fit_cutoff(Index n, const ResidualOf& residual_of, double full_dof, double false_alarm,
                  const SpansSubspace& spans, bool has_second_regime) {
  Cutoff cutoff;
  cutoff.deviations = normal_upper_quantile(false_alarm);
  cutoff.dof = full_dof;
  Random random(0);
  const double z = normal_upper_quantile(1 - kUpperQuantile);
  std::vector<Level> levels;
  const Index step = divide_up(n, kMostColumns);
  for (Index start = 0; start < n; start += step) {
    // One from each run of `step`, at a random place that no period in the data keeps time with.
    const auto [distance, dof] = residual_of(std::min(n - 1, start + random.below(step)));
    if (!(distance > 0 && std::isfinite(distance))) continue;
    const double degrees = std::max(1.0, dof), middle = chi_quantile(degrees, 0);
    levels.push_back(
        {std::log(distance / middle), std::log(chi_quantile(degrees, z) / middle) / z});
  }
  if (levels.empty()) return cutoff;
  std::stable_sort(levels.begin(), levels.end(),
                   [](Level a, Level b) { return a.value < b.value; });

  const Bulk bulk = find_bulk(levels, z, spans);
  const Index count = divide_up(n, step);
  // What is a continuum does not depend on the caller's rate.
  Cutoff usual = cutoff_of(levels, bulk, full_dof, kUsualFalseAlarm);
  if (const auto end = end_of_continuum(levels, level_of(usual), count, has_second_regime)) {
    move_threshold(usual, bulk.center, *end, true);
    cutoff.spread = usual.spread;
    cutoff.threshold = std::exp(bulk.center) * allowance(cutoff, full_dof);
  } else {
    cutoff = cutoff_of(levels, bulk, full_dof, false_alarm);
  }
  // A wide bulk may end abruptly. Past its highest level the tail is no heavier than a power law.
  const double edge = level_of(cutoff);
  const auto inside =
      std::partition_point(levels.begin(), levels.end(), [&](Level l) { return l.value <= edge; });
  const double margin = std::max(
      kLeastMargin, -std::log(false_alarm * static_cast<double>(count)) / kLeastTailExponent);
  if (inside - levels.begin() >= kLeastBulk && inside[-1].value + margin < edge &&
      cutoff.deviations > 0)
    move_threshold(cutoff, bulk.center, inside[-1].value + margin, false);
  return cutoff;
}

}  // namespace robustmc::detail
