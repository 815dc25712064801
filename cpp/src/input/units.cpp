#include "input/units.hpp"

#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

// Data within 2^50 of 1 leaves the reader's safe range ample room on both sides.
constexpr double kNearEnough = 50;
// Scales stay within 2^1000 of 1, so that they and their inverses are normal numbers.
constexpr double kLargestExponent = 1000;
// Values kept for each feature's median: as many as fit the budget, within these bounds.
constexpr Index kValueBudget = 4 << 20, kLeastKept = 32, kMostKept = 1024;
// Deviations this small beside the feature's own size are rounding, in the precision it came in.
constexpr double kRoundings = 16;

double robust_spread(const Reals& deviations, double size, double epsilon) {
  const double spread = median(to_vector(deviations)) / kNormalMad;
  const double rounding = kRoundings * epsilon * size;
  for (const double candidate : {spread, deviations.mean()}) {
    if (candidate > rounding) return candidate;
  }
  return size > 0 ? size : 1;
}

}  // namespace

template <class S>
double common_scale(const ColumnSet<S>& columns) {
  std::vector<double> exponents;
  columns.for_each_in_order([&](const Block<S>& block, Index, int) {
    for (Index j = 0; j < block.cols; ++j) {
      if (block.energy[j] == 0) continue;
      exponents.push_back(std::log2(block.energy[j]) / 2 + std::log2(block.gain[j]));
    }
  });
  const double exponent = exponents.empty() ? 0 : median(exponents);
  if (std::abs(exponent) < kNearEnough) return 1;
  return std::exp2(-std::round(std::clamp(exponent, -kLargestExponent, kLargestExponent)));
}

template <class S>
FeatureStatistics<S> feature_statistics(const ColumnSet<S>& columns, double epsilon,
                                        Random& random) {
  const Index m = columns.rows();
  Mat<S> kept(std::min(columns.size(), std::clamp(kValueBudget / m, kLeastKept, kMostKept)), m);
  Indices seen(m, 0);
  columns.for_each_in_order([&](const Block<S>& block, Index, int) {
    for (Index j = 0; j < block.cols; ++j) {
      block.column(j).for_each_observed([&](Index i, S value) {
        // Reservoir sampling: every value is as likely to be kept as any other.
        const Index place = seen[i] < kept.rows() ? seen[i] : random.below(seen[i] + 1);
        if (place < kept.rows()) kept(place, i) = value;
        ++seen[i];
      });
    }
  });

  FeatureStatistics<S> result{Vec<S>::Zero(m), Reals::Ones(m)};
  columns.pool().for_each(m, [&](Index i, int) {
    if (seen[i] == 0) return;
    const auto values = kept.col(i).head(std::min(seen[i], kept.rows()));
    const S middle = result.median[i] = median_of<S>(values);
    result.spread[i] = robust_spread((values.array() - middle).abs(), std::abs(middle), epsilon);
  });
  return result;
}

#define INSTANTIATE(S)                                  \
  template double common_scale<S>(const ColumnSet<S>&); \
  template FeatureStatistics<S> feature_statistics<S>(const ColumnSet<S>&, double, Random&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
