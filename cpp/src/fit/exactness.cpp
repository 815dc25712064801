#include "fit/exactness.hpp"

#include "linalg/decompositions.hpp"

namespace robustmc::detail {
namespace {

// Columns span the subspace if they hold this share of the weight along every direction in it.
constexpr double kSpanningShare = 0.05;
// Of the features that vary in the subspace, this share must follow from the others.
constexpr double kPredictedShare = 0.9;
// A squared row of U this near to 0 or 1 counts as that. A fit that is exact only in a few features
// is not held to rounding in the others.
constexpr double kLeverageMargin = 1e-4;

// Of the cells that exact columns observe in those features, this share must follow from the rest
// of their column. It is reckoned on about this many columns.
constexpr double kTestedShare = 0.5;
constexpr Index kTestedColumns = 32;

// Gaps can leave a column no more to satisfy than a few ties or one relation. Its other cells then
// have a leverage of 1 among the rows that it observes, and would fit whatever they held.
template <class S>
bool predicts_cells(const Mat<S>& u, const Flags& varies, const ColumnSet<S>& columns,
                    const Reals& exact_observed) {
  // No more cells than the rank have such a leverage.
  const double ample = static_cast<double>(u.cols()) / (1 - kTestedShare);
  const Flags exact = exact_observed > 0;
  if ((!exact || exact_observed >= ample + static_cast<double>((!varies).count())).all())
    return true;
  Flags chosen = exact;
  const Index stride = divide_up(exact.count(), kTestedColumns);
  for (Index j = 0, seen = 0; j < chosen.size(); ++j) chosen[j] = exact[j] && seen++ % stride == 0;
  double surplus = 0;
  columns.for_each_in_order([&](const Block<S>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      if (!chosen[first + j]) continue;
      Indices rows;
      block.column(j).for_each_observed([&](Index i, S) {
        if (varies[i]) rows.push_back(i);
      });
      if (rows.empty()) continue;
      Mat<S> tall = Mat<S>::Zero(std::max(length(rows), u.cols()), u.cols());
      tall.topRows(length(rows)) = u(rows, Eigen::placeholders::all);
      const Svd<S> own = svd<S>(tall);
      const Index spanned = (own.values > std::sqrt(kEpsilon)).count();
      const Reals leverage = own.u.topLeftCorner(length(rows), spanned).rowwise().squaredNorm();
      surplus += (leverage < 1 - kLeverageMargin).cast<double>().mean() - kTestedShare;
    }
  });
  return surplus >= 0;
}

// Feature i follows from the others unless its unit vector lies in the subspace, where |u_i| is 1.
template <class S>
bool predicts_features(const Mat<S>& u, const ColumnSet<S>& columns, const Reals& exact_observed) {
  const Reals leverage = u.rowwise().squaredNorm();
  const Flags varies = leverage > kLeverageMargin;
  return static_cast<double>((varies && leverage < 1 - kLeverageMargin).count()) >=
             kPredictedShare * static_cast<double>(varies.count()) &&
         predicts_cells(u, varies, columns, exact_observed);
}

// A feature in far larger units than the rest has such a row too, so it gets a second look.
template <class S>
bool predicts_features(const Subspace<S>& subspace, const Sample<S>& sample,
                       const Reals& exact_observed) {
  const Mat<S>& u = subspace.directions.columns;
  const ColumnSet<S>& columns = sample.columns();
  if (columns.reader().has_bases() || predicts_features(u, columns, exact_observed)) return true;
  const Reals spread = sample.statistics().spread;
  return predicts_features(orthonormal_basis<S>(scaled_rows<S>(u, spread.minCoeff() / spread)),
                           columns, exact_observed);
}

// Equal columns have equal coefficients whatever their gaps, so one mix of those tells them apart.
template <class S>
Index count_distinct(const Mat<S>& coefficients, const Flags& chosen, double precision) {
  std::vector<double> keys;
  for (Index j = 0; j < chosen.size(); ++j) {
    if (!chosen[j]) continue;
    S mix = 0;
    for (Index i = 0; i < coefficients.rows(); ++i)
      mix += coefficients(i, j) / std::sqrt(static_cast<double>(i + 1));
    keys.push_back(real(mix) + std::imag(mix) / std::exp(1.0));
  }
  std::sort(keys.begin(), keys.end());
  const auto same = [&](double a, double b) {
    return b - a <= kRoundingMargin * precision * (std::abs(a) + std::abs(b));
  };
  return std::unique(keys.begin(), keys.end(), same) - keys.begin();
}

}  // namespace

template <class S>
bool spans(const Posterior<S>& posterior, const Reals& variance) {
  const Reals noise = posterior.noise(), level = noise.max(variance);
  const Reals weights = (level > 0 && posterior.judged()).select(level.inverse(), 0);
  Mat<S> rest =
      weighted_moment(posterior.coefficients,
                      Reals(weights * ((noise <= variance).cast<double>() - kSpanningShare)));
  return cholesky<S>(rest);
}

template <class S>
bool is_exact(const Refined<S>& state, const Sample<S>& sample, double precision) {
  const Posterior<S>& posterior = state.posterior;
  const Flags exact = posterior.exact(precision);
  const auto inexact = static_cast<double>(posterior.judged().count() - exact.count());
  if (!exact.any() && inexact == 0) return true;  // nothing can be judged
  const auto distinct =
      static_cast<double>(count_distinct(posterior.coefficients, exact, precision));
  // A subspace holds the share rank / observed of any columns at no cost in likelihood.
  const double observed =
      posterior.observed.sum() / static_cast<double>((posterior.observed > 0).count());
  const double needed = std::clamp(static_cast<double>(state.subspace.rank()) / observed,
                                   kLeastCleanShare, kPredictedShare);
  if (distinct < needed * (distinct + inexact)) return false;
  const Reals rounding = square(precision) * posterior.energy / posterior.dof().max(kLeastDof);
  return predicts_features(state.subspace, sample, exact.select(posterior.observed, 0)) &&
         (distinct >= inexact || spans(posterior, rounding));
}

#define INSTANTIATE(S)                                       \
  template bool spans<S>(const Posterior<S>&, const Reals&); \
  template bool is_exact<S>(const Refined<S>&, const Sample<S>&, double);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
