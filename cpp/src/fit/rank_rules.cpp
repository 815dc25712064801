#include "fit/rank_rules.hpp"

namespace robustmc::detail {
namespace {

// A direction stands out if it removes this many times as much as the next one,
constexpr double kGap = 3;
// or if it removes this large a share, well above chance. In scenes and motion tracks,
// outliers show best about there.
constexpr double kLargeShare = 0.1, kAboveChance = 1.5;

// On a slowly decaying spectrum every direction is real, and each costs more and brings less than
// the last. The search ends once shares are small and still falling by this ratio. Those of a high
// exact rank are small too, but they rise.
constexpr double kFadingRatio = 0.75;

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

Index count_completing(const std::vector<Direction>& directions) {
  Index count = length(directions);
  while (count > 0 && !directions[count - 1].completes) --count;
  return count > 0 ? count : length(directions);
}

bool has_faded(const std::vector<Direction>& directions) {
  const Index k = length(directions);
  const double late = mean_share(directions, 3 * k / 4, k);
  return late < kLargeShare && late < kFadingRatio * mean_share(directions, k / 4, k / 2);
}

Index count_outstanding(const std::vector<Direction>& directions, bool noise_follows, Index most) {
  const Index k = length(directions);
  for (Index rank = k; rank > 0; --rank) {
    const Direction& direction = directions[rank - 1];
    const bool clear = direction.share > kAboveChance * direction.chance;
    const bool large = rank <= most && clear && direction.share > kLargeShare;
    // A share near 1 cannot be three times the next, so it is their odds that are compared.
    const auto odds = [](double share) { return share / std::max(1 - share, kEpsilon); };
    const double next = rank < k ? directions[rank].share : noise_follows ? direction.chance : 1;
    const double gap = rank > most && rank < k ? kGap * kGap * kGap : kGap;
    const bool before_gap = direction.is_real() && odds(direction.share) > gap * odds(next);
    if (large || before_gap) return rank;
  }
  return k;
}

}  // namespace robustmc::detail
