#include "fit/rank_rules.hpp"

namespace robustmc::detail {
namespace {

// A direction stands out if it removes this many times as much as the next one, or as chance does
// where noise comes next,
constexpr double kGap = 3, kGapToNoise = 2;
// or if it removes this large a share, well above chance. On airport scenes and motion tracks,
// outliers showed best about there.
constexpr double kLargeShare = 0.18, kAboveChance = 1.5;
// A share is no guide unless each feature has this many observations for each direction.
constexpr double kLeastCoverage = 5;

// On a slowly decaying spectrum every direction is real, and each costs more and brings less than
// the last. The search ends at this rank or later, once shares are small and still falling. Those
// of a high exact rank are small too, but they rise.
constexpr Index kFadingRank = 32;
constexpr double kFadedShare = 0.06, kFadingRatio = 0.75;

double mean_share(const std::vector<Direction>& directions, Index first, Index last) {
  double sum = 0;
  for (Index i = first; i < last; ++i) sum += directions[i].share;
  return sum / static_cast<double>(last - first);
}

}  // namespace

Index count_real(const std::vector<Direction>& directions) {
  Index count = length(directions);
  while (count > 0 && !directions[count - 1].is_real()) --count;
  return count;
}

bool is_mostly_exact(const std::vector<Direction>& directions) {
  return !directions.empty() && directions.back().exact > 0.5;
}

Index next_growth(const std::vector<Direction>& directions, Index least) {
  const Index k = length(directions);
  if (k < kFadingRank) return std::max(least, std::min(k, kFadingRank - k));
  const double late = mean_share(directions, 3 * k / 4, k);
  return late < kFadedShare && late < kFadingRatio * mean_share(directions, k / 4, k / 2) ? 0 : k;
}

Index count_outstanding(const std::vector<Direction>& directions, bool noise_follows,
                        double coverage) {
  const Index k = length(directions);
  for (Index rank = k; rank > 0; --rank) {
    const Direction& direction = directions[rank - 1];
    if (direction.completes) return rank;
    if (direction.exact > 0.5) continue;  // what is left of the residual is the outliers'
    const double next = rank < k        ? kGap * directions[rank].share
                        : noise_follows ? kGapToNoise * direction.chance
                                        : 1;
    const bool large = direction.share > std::max(kLargeShare, kAboveChance * direction.chance) &&
                       kLeastCoverage * static_cast<double>(rank) <= coverage;
    if (large || (direction.is_real() && direction.share > next)) return rank;
  }
  return k;
}

}  // namespace robustmc::detail
