#include "series/regime.hpp"

#include "series/seasons.hpp"

namespace robustmc::detail {
namespace {

// The first so many samples show it.
constexpr Index kMostRegimeSamples = 20'000;
// Flags that come singly are a fault that recurs. Of the others, this share must lie at phases
// that are mostly flagged.
constexpr double kLeastRegimeRun = 3, kLeastInPhase = 0.8;

}  // namespace

bool flags_follow_season(ThreadPool& pool, const Order& order,
                         const std::vector<std::uint8_t>& flagged,
                         const std::vector<std::uint8_t>& undetermined) {
  Indices columns = sorted_columns(order, length(flagged));
  columns.resize(std::min(length(columns), kMostRegimeSamples));
  const Stamps stamps = stamps_of(order, std::move(columns));
  Ordering ordering;
  ordering.in_time = true;
  ordering.step = find_step(stamps);
  Series series = lay_out(stamps, ordering, 1);
  double count = 0, runs = 0, before = 0;
  for (Index t = 0; t < series.steps(); ++t) {
    const Index j = series.columns[t];
    if (j < 0 || undetermined[j]) continue;
    count += series.values(0, t) = flagged[j];
    runs += flagged[j] > std::exchange(before, flagged[j]);
  }
  if (count == 0 || count < kLeastRegimeRun * runs) return false;
  const Mat<double> lines = interpolated(series);
  const Indices seasons = find_seasons(pool, series, lines.array().isNaN().select(0, lines));
  if (seasons.empty()) return false;
  const Cycle cycle = learn_cycle(series, series.values, seasons[0]);
  double in_phase = 0;
  for (Index t = 0; t < series.steps() && cycle.period() > 0; ++t)
    in_phase += series.values(0, t) == 1 && cycle.means(0, series.phases[t]) > 0.5;
  return in_phase >= kLeastInPhase * count;
}

}  // namespace robustmc::detail
