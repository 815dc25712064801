#include "detect/regime.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

struct RegimeTuning {
  // A regime leaves at most this share of its size unexplained.
  Tunable<double> most_unexplained{"regime.most_unexplained", 0.1};
  // Its own model has at most so many directions, and so many features and columns for each.
  // Case: a machine that mostly stands still, so that the subspace has none of its directions.
  Tunable<Index> rank{"regime.rank", 3};
  Tunable<Index> features_per_direction{"regime.features_per_direction", 3};
  Tunable<Index> columns_per_direction{"regime.columns_per_direction", 6};
} regime_tuning;

// With less unexplained than rounding leaves, it is one column over and over.
constexpr double kLeastUnexplainedShare = 1e-12;
// It is fitted to at most so many columns, if the features are no more, in so many steps of EM.
constexpr Index kRegimeSize = 256;
constexpr int kRegimeSteps = 8;

// The median share of a column, as scaled to length 1, that a few directions of their own leave.
template <class S>
double unexplained_share(Mat<S> columns) {
  const Index m = columns.rows(), n = columns.cols();
  const Index rank = std::min({regime_tuning.rank(), m / regime_tuning.features_per_direction,
                               n / regime_tuning.columns_per_direction});
  const Eigen::ArrayXX<bool> gaps = columns.unaryExpr([](S x) { return is_missing(x); });
  columns = gaps.select(S(0), columns);
  for (auto column : columns.colwise()) column.stableNormalize();
  if (rank == 0 || !columns.allFinite()) return 1;
  Mat<S> fitted;
  for (int step = 0; step < kRegimeSteps; ++step) {
    const Mat<S> gram = product<S>(columns, columns, Product::adjoint_right);
    const Mat<S> u = eigenpairs<S>(gram, kInfinity, rank).vectors;
    fitted = product<S>(u, product<S>(u, columns, Product::adjoint_left));
    columns = gaps.select(fitted, columns);
  }
  std::vector<double> shares;
  for (Index j = 0; j < n; ++j) {
    const auto observed = static_cast<double>(m - gaps.col(j).count()),
               dof = observed - static_cast<double>(rank);
    shares.push_back(dof > 0 ? (columns.col(j) - fitted.col(j)).squaredNorm() * observed / dof : 1);
  }
  return median(std::move(shares));
}

}  // namespace

template <class S>
bool is_second_regime(const ColumnSet<S>& columns, const SearchResult<S>& found,
                      const Flags& clean) {
  const Subspace<S>& subspace = found.scoring.subspace;
  const Posterior<S>& posterior = found.scoring.posterior;
  if (columns.rows() > kRegimeSize) return false;
  Indices places(clean.size(), -1);
  Index count = 0;
  for (Index j = 0; j < clean.size() && count < kRegimeSize; ++j) {
    if (!clean[j]) places[j] = count++;
  }
  // Each column less the centre, whitened; and the share of it that the subspace leaves.
  Mat<S> others = Mat<S>::Constant(columns.rows(), count, kNaN);
  Reals shares(clean.size());
  const Reals whitening = subspace.row_factors(), noise = posterior.noise();
  columns.for_each([&](const Block<S>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      double size = 0;
      block.column(j).for_each_observed([&](Index i, S x) {
        x = (x - (subspace.centered() ? subspace.center.columns(i, 0) : S(0))) * whitening[i];
        size += abs2(x);
        if (places[first + j] >= 0) others(i, places[first + j]) = x;
      });
      shares[first + j] = size > 0 ? noise[first + j] * posterior.observed[first + j] / size : 1;
    }
  });
  std::array<std::vector<double>, 2> of;  // the others, and the clean ones
  const Flags judged = posterior.judged();
  for (Index j = 0; j < clean.size(); ++j) {
    if (judged[j] && std::isfinite(shares[j])) of[clean[j]].push_back(shares[j]);
  }
  if (of[0].empty() || of[1].empty()) return false;
  const double share = std::min(median(of[0]), unexplained_share<S>(std::move(others)));
  return share > kLeastUnexplainedShare &&
         share < std::min(regime_tuning.most_unexplained(), median(of[1]));
}

#define INSTANTIATE(S) \
  template bool is_second_regime<S>(const ColumnSet<S>&, const SearchResult<S>&, const Flags&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
