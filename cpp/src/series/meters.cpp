#include "series/meters.hpp"

namespace robustmc::detail {
namespace {

// So many rises without a fall are no chance.
constexpr Index kLeastRises = 20;

}  // namespace

bool is_meter(const Series& series, Index i) {
  Index rises = 0;
  for (Index g = 0; g < series.groups(); ++g) {
    double last = kNaN;
    for (Index t = series.starts[g]; t < series.starts[g + 1]; ++t) {
      const double x = series.values(i, t);
      if (x < last) return false;
      rises += x > last;
      if (!std::isnan(x)) last = x;
    }
  }
  return rises >= kLeastRises;
}

// Halfway between the running maximum from the front and the running minimum from the back.
void make_rising(const Series& series, const Reals& x, Reals& estimates) {
  for (Index g = 0; g < series.groups(); ++g) {
    const Index first = series.starts[g], end = series.starts[g + 1];
    for (Index from = first, to = first; to <= end; ++to) {
      if (to < end && std::isnan(x[to])) continue;
      const double low = from > first ? x[from - 1] : -kInfinity,
                   high = to < end ? x[to] : kInfinity;
      // In new data it may have been reset.
      if (to > from && low <= high) {
        auto run = estimates.segment(from, to - from);
        Reals most = run.max(low).min(high), least = most;
        for (Index t = 1; t < run.size(); ++t) most[t] = std::max(most[t], most[t - 1]);
        for (Index t = run.size() - 2; t >= 0; --t) least[t] = std::min(least[t], least[t + 1]);
        run = (most + least) / 2;
      }
      from = to + 1;
    }
  }
}

}  // namespace robustmc::detail
