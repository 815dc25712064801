#include "fit/features.hpp"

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
Subspace<S> restricted(const Subspace<S>& subspace, const Flags& kept) {
  Indices rows;
  for (Index i = 0; i < kept.size(); ++i) {
    if (kept[i]) rows.push_back(i);
  }
  const Mat<S> loadings = subspace.directions.columns * subspace.strength.matrix().asDiagonal();
  const Svd<S> axes = svd<S>(loadings(rows, Eigen::placeholders::all));
  Mat<S> directions = Mat<S>::Zero(subspace.rows(), subspace.rank());
  directions(rows, Eigen::placeholders::all) = axes.u;
  return {directions, axes.values, subspace.center.columns};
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

#define INSTANTIATE(S)                                                  \
  template Reals count_features<S>(const ColumnSet<S>&, const Flags&);  \
  template Subspace<S> restricted<S>(const Subspace<S>&, const Flags&); \
  template bool has_banded_gaps<S>(const ColumnSet<S>&, Random&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
