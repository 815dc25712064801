#include "fit/features.hpp"

#include "input/feature_groups.hpp"
#include "linalg/shrinkage.hpp"

namespace robustmc::detail {
namespace {

// Gaps are banded if the second singular value of their normalised pattern is this large, and this
// many times what scattered gaps would give. (The first is 1, and the second is 1 if the features
// fall apart.)
constexpr double kBandedValue = 0.25, kBandedRatio = 1.5;
// With this share observed, no pattern reaches that value by much.
constexpr double kWellObserved = 0.9;
constexpr int kPowerIterations = 8;

}  // namespace

template <class S>
Reals count_features(const ColumnSet<S>& columns, const Flags& counted) {
  const Reals zero = Reals::Zero(columns.rows());
  return columns.sum(zero, [&](Reals& counts, const Block<S>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      if (counted[first + j]) block.count_observed(j, counts);
    }
  });
}

template <class S>
Found<S> without_rare_features(Sample<S>& sample, Found<S> found, const Flags& clean) {
  Subspace<S>& judge = found.judge.subspace;
  // A column that cannot be judged may be corrupt, so it counts only if none can be.
  const Flags judged = found.judge.posterior.judged();
  const Flags blank = found.judge.posterior.observed == 0;
  const Index unknowns = std::max<Index>(1, judge.terms());
  const Flags counted = judged.any() ? Flags(clean && (judged || blank)) : clean;
  const Flags known = count_features(sample.columns(), counted) >= static_cast<double>(unknowns);
  if (known.all()) return found;
  const Index n_known = known.count();
  if (n_known < std::max<Index>(1, judge.rank())) {
    refuse("too few entries are observed for rank ", judge.rank(), ": only ", n_known,
           " features have the ", unknowns, " clean observations that it needs");
  }
  sample.set_feature_scale(known.select(sample.matrix().feature_scale, kNaN));
  judge = judge.restricted(known);
  if (found.fill.rank() > 0)
    found.fill = found.fill.leading(std::min(found.fill.rank(), n_known)).restricted(known);
  return found;
}

template <class S>
Indices group_features(Sample<S>& sample, const Flags& clean) {
  FeatureGroups groups(sample.matrix().feature_scale);
  groups.add(sample.columns(), clean);
  // The rest of the matrix is read only for links that the sample has no column for at all.
  if (!groups.is_connected() && !sample.is_whole()) {
    FeatureGroups any = groups;
    any.add(sample.columns());
    if (!any.is_connected()) groups.add(sample.matrix().run(GroupPass<S>{groups.parents()}));
  }
  return groups.numbers();
}

template <class S>
bool has_banded_gaps(const ColumnSet<S>& columns, Random& random) {
  const Reals counts = count_features(columns, Flags::Constant(columns.size(), true));
  const auto m = static_cast<double>((counts > 0).count()), n = static_cast<double>(columns.size());
  const double share = counts.sum() / (m * n);
  if (!(share < kWellObserved) || columns.reader().has_bases()) return false;

  // Power iteration on: average over each column's features, then over each feature's columns.
  Reals x = random_matrix<double>(counts.size(), 1, random);
  const Reals zero = Reals::Zero(counts.size() + 1);  // the last entry is for every row
  double value = 0;
  for (int iteration = 0; iteration < kPowerIterations; ++iteration) {
    x = (counts > 0).select(x - (x * counts).sum() / counts.sum(), 0);
    const double size = std::sqrt((x.square() * counts).sum()), total = x.sum();
    if (!(size > 0)) return false;
    const Reals sums = columns.sum(zero, [&](Reals& sum, const Block<S>& block, Index, int) {
      for (Index j = 0; j < block.cols; ++j) {
        const MaskedVector<S> column = block.column(j);
        double listed = 0;
        for (Index p = 0; p < column.n_listed; ++p) listed += x[column.listed[p]];
        const double mean = (column.packed ? listed : total - listed) /
                            std::max(1.0, static_cast<double>(column.observed()));
        if (!column.packed) sum[x.size()] += mean;
        for (Index p = 0; p < column.n_listed; ++p)
          sum[column.listed[p]] += column.packed ? mean : -mean;
      }
    });
    x = (sums.head(x.size()) + sums[x.size()]) / (size * counts.max(1));
    value = std::pow((x.square() * counts).sum(), 0.25);
  }
  const double scattered = std::sqrt((1 - share) / share) * (1 / std::sqrt(m) + 1 / std::sqrt(n));
  return value > std::max(kBandedValue, kBandedRatio * scattered);
}

#define INSTANTIATE(S)                                                            \
  template Reals count_features<S>(const ColumnSet<S>&, const Flags&);            \
  template Found<S> without_rare_features<S>(Sample<S>&, Found<S>, const Flags&); \
  template Indices group_features<S>(Sample<S>&, const Flags&);                   \
  template bool has_banded_gaps<S>(const ColumnSet<S>&, Random&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
