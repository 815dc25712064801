#include "fit/exactness.hpp"

#include "fit/features.hpp"
#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct ExactnessTuning {
  // Columns span the subspace if they hold this share of the weight along every direction in it.
  Tunable<double> spanning_share{"exactness.spanning_share", 0.05};
  // Columns are exact only if no more than this share could be so by the subspace's own choice.
  Tunable<double> most_free_share{"exactness.most_free_share", 0.9};
  // Of the exact columns, this share must have all their real gaps come back.
  Tunable<double> determined_share{"exactness.determined_share", 0.99};
  // One cell is hidden in each of so many exact columns, and this share must come back. It is
  // picked among a few of its column by the subspace's share in them, so that constants do not
  // count.
  Tunable<Index> rehearsed_cells{"exactness.rehearsed_cells", 32};
  Tunable<Index> picked_among{"exactness.picked_among", 16};
  Tunable<double> returning_share{"exactness.returning_share", 0.85};
} exactness_tuning;

// A cell of leverage h comes back to within its residual over 1 - h. Up to this leverage that is
// surely rounding, and the column need not be solved again.
constexpr double kSafeLeverage = 0.99;

// A gap comes back to rounding if it keeps half of the digits: its error is within the root of
// `precision`. The posterior variances of a column's gaps add up to about the trace of its
// coefficients' covariance.
template <class S>
bool real_gaps_come_back(const Refined<S>& state, const Flags& exact, double precision) {
  const Posterior<S>& posterior = state.posterior;
  const Index k = state.subspace.rank();
  const double signal = square(std::max(state.subspace.strength.maxCoeff(), 1 / precision));
  Reals variance = Reals::Zero(posterior.size());
  for (Index d = 0; d < k; ++d)
    variance += posterior.covariance.row(packed_diagonal(d, k)).real().transpose().array();
  const Flags determined = variance <= precision * signal;
  return static_cast<double>((exact && determined).count()) >=
         exactness_tuning.determined_share() * static_cast<double>(exact.count());
}

// An observed row of the column, or -1 if it has none in which the subspace has a share.
template <class S>
Index pick_cell(const MaskedVector<S>& column, const TallMatrix<S>& directions, double precision,
                Random& random) {
  Index picked = -1;
  double total = 0;
  for (Index candidate = 0; candidate < exactness_tuning.picked_among(); ++candidate) {
    const Index i =
        column.packed ? column.listed[random.below(column.n_listed)] : random.below(column.size);
    const double share = directions.rows.col(i).squaredNorm();
    if (!column.observes(i) || share < precision) continue;
    if (random.uniform() * (total += share) <= share) picked = i;
  }
  return picked;
}

// Hides cell (i, j) of the block, which is column `place` of the state.
template <class S>
bool cell_comes_back(const Refined<S>& state, const Block<S>& block, Cell cell, Index place,
                     double precision) {
  const Subspace<S>& subspace = state.subspace;
  const Posterior<S>& posterior = state.posterior;
  const Index k = subspace.rank();
  const Vec<S> u = subspace.directions.rows.col(cell.row).head(k);
  Vec<S> weighted = Vec<S>::Zero(k);
  add_packed_product(posterior.covariance.col(place).data(), k, u.data(), weighted.data());
  if (real(u.dot(weighted)) < kSafeLeverage) return true;

  Block<S> blind = block;
  blind.drop({cell});
  Projector<S> projector(subspace);
  Vec<S> coefficients(k);
  projector.for_each_column(blind, [&](Index j, MaskedLeastSquares<S>& solver) {
    if (j == cell.col) solver.solve(projector.prior, coefficients.data());
  });
  // Half of the digits must be those of the feature's variation too, which a large mean would hide.
  const Vec<S> fitted = product<S>(posterior.coefficients, u, Product::adjoint_left);
  const double energy = posterior.energy[place],
               variance = (fitted.array() - fitted.mean()).abs2().mean();
  return abs2(u.dot(coefficients - posterior.coefficients.col(place))) <=
         precision * std::min(energy, std::max(variance, precision * energy));
}

template <class S>
bool rehearsed_gaps_come_back(const Refined<S>& state, const ColumnSet<S>& columns,
                              const Flags& exact, double precision) {
  // Without the cell, the other exact columns must still determine its feature's row.
  const Flags has_spare =
      count_features(columns, exact) > static_cast<double>(state.subspace.terms());
  const Index stride = divide_up(exact.count(), exactness_tuning.rehearsed_cells());
  Random random(0);
  double surplus = 0;
  for (Index place = 0, seen = 0; place < exact.size(); ++place) {
    if (!exact[place] || seen++ % stride != 0) continue;
    columns.visit_block(columns.block_of(place), 0, [&](const Block<S>& block, Index first, int) {
      const Index j = place - first;
      const Index i = pick_cell(block.column(j), state.subspace.directions, precision, random);
      if (i >= 0)
        surplus += (has_spare[i] && cell_comes_back(state, block, {i, j}, place, precision)) -
                   exactness_tuning.returning_share();
    });
  }
  return surplus >= 0;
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
  const Reals noise = posterior.noise(), raised = noise.max(variance);
  const Reals weights = (raised > 0 && posterior.judged()).select(raised.inverse(), 0);
  Mat<S> rest = weighted_moment(
      posterior.coefficients,
      Reals(weights * ((noise <= variance).cast<double>() - exactness_tuning.spanning_share())));
  return cholesky<S>(rest);
}

template <class S>
bool has_exact_columns(const Refined<S>& state, double precision) {
  const Posterior<S>& posterior = state.posterior;
  const Flags exact = posterior.exact(precision);
  const auto inexact = static_cast<double>(posterior.judged().count() - exact.count());
  if (!exact.any()) return false;
  const auto distinct =
      static_cast<double>(count_distinct(posterior.coefficients, exact, precision));
  // A subspace holds the share rank / observed of any columns at no cost in likelihood.
  const double observed =
      posterior.observed.sum() / static_cast<double>((posterior.observed > 0).count());
  const double needed = std::clamp(static_cast<double>(state.subspace.rank()) / observed,
                                   kLeastCleanShare, exactness_tuning.most_free_share());
  if (distinct < needed * (distinct + inexact)) return false;
  const Reals rounding = square(precision) * posterior.energy / posterior.dof().max(kLeastDof);
  return distinct >= inexact || spans(posterior, rounding);
}

template <class S>
bool is_exact(const Refined<S>& state, const ColumnSet<S>& columns, double precision) {
  if (!state.posterior.judged().any()) return true;  // no residual can tell otherwise
  if (!has_exact_columns(state, precision)) return false;
  // The sweeps of even_sweeps.hpp keep no covariances. They serve only where any few cells follow
  // from the rest.
  if (state.subspace.rank() == 0 || state.posterior.covariance.size() == 0) return true;
  const Flags exact = state.posterior.exact(precision);
  return real_gaps_come_back(state, exact, precision) &&
         rehearsed_gaps_come_back(state, columns, exact, precision);
}

#define INSTANTIATE(S)                                           \
  template bool spans<S>(const Posterior<S>&, const Reals&);     \
  template bool has_exact_columns<S>(const Refined<S>&, double); \
  template bool is_exact<S>(const Refined<S>&, const ColumnSet<S>&, double);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
