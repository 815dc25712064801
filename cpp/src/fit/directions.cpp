#include "fit/directions.hpp"

#include "fit/weights.hpp"
#include "linalg/products.hpp"
#include "linalg/shrinkage.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

// A direction that no more columns use than this share, or this number, belongs to outliers.
constexpr double kFewShare = 0.025;
constexpr Index kFewColumns = 2;
// Dropping some of a group raises the influence of the rest, so the few are dropped in rounds.
constexpr Index kTrimmingRounds = 4;
// The largest singular value of a Gaussian m x n matrix seldom exceeds sqrt(m) + sqrt(n) + this.
constexpr double kEdgeMargin = 1;
// Exact columns vouch for directions if they have this many columns' worth of degrees of freedom
// beyond the parameters of those directions.
constexpr double kSpareColumns = 0.75;
// A direction with this share is worth trying even where the matrix is too small to rule out
// chance.
constexpr double kAlwaysTried = 0.4;
constexpr int kSubspaceIterations = 3;

// The most that one direction takes from unit vectors drawn at random, over what an average one
// does.
double edge(double dimensions, double vectors) {
  vectors = std::max(vectors, 1.0);
  return square(std::sqrt(vectors) + std::sqrt(dimensions) + kEdgeMargin) / vectors;
}

Index count_few(Index n_columns, Index rank) {
  const auto few = static_cast<Index>(kFewShare * static_cast<double>(n_columns));
  return std::clamp<Index>((n_columns - rank - 1) / 3, 0, std::max(kFewColumns, few));
}

// The weights, with zeros for the few most influential columns.
template <class S>
Reals trimmed_weights(ThreadPool& pool, const Refined<S>& state) {
  const Mat<S>& c = state.posterior.coefficients;
  Reals weights = state.weights;
  Index left = count_few((weights > 0).count(), c.rows());
  for (Index round = kTrimmingRounds; round > 0 && left > 0; --round) {
    pool.checkpoint();
    const Index count = divide_up(left, round);
    const Reals pull = influence(c, weights, weighted_moment(c, weights));
    for (const Index j : smallest(-pull, count)) weights[j] = 0;
    left -= count;
  }
  return weights;
}

// Sums over columns, with a row for each direction.
enum Tally { kShare, kInverseDof, kInexact, kNewlyExactDof, kExact, kJudged, kTallies };

template <class S>
Eigen::ArrayXXd tally(const ColumnSet<S>& columns, const Subspace<S>& subspace,
                      const Reals& weights, double precision) {
  const Index k = subspace.rank();
  std::vector<Projector<S>> projectors(columns.pool().size(), Projector<S>(subspace));
  const Eigen::ArrayXXd zero = Eigen::ArrayXXd::Zero(k, kTallies);
  return columns.sum(
      zero, [&](Eigen::ArrayXXd& sum, const Block<S>& block, Index first, int worker) {
        Projector<S>& projector = projectors[worker];
        Mat<S> c(k, block.cols), steps(k, block.cols);
        projector.for_each_column(block, [&](Index j, MaskedLeastSquares<S>& solver) {
          solver.solve(projector.no_prior, c.col(j).data(), steps.col(j).data());
        });
        const double* misfits = projector.misfits(block, c);
        for (Index j = 0; j < block.cols; ++j) {
          if (weights[first + j] == 0) continue;
          const double rounding = square(kRoundingMargin * precision) * projector.energy(block, j);
          double after = misfits[j];
          for (Index i = k - 1; i >= 0; --i) {
            const double step = abs2(steps(i, j)), before = after + step;
            const auto dof = static_cast<double>(block.column(j).observed() - i - 1);
            if (dof >= 1) {
              sum(i, kJudged) += 1;
              if (before > rounding) {
                sum(i, kInexact) += 1;
                sum(i, kShare) += step / before;
                sum(i, kInverseDof) += 1 / (dof + 1);
              }
              if (after <= rounding) {
                sum(i, kExact) += 1;
                if (before > rounding) sum(i, kNewlyExactDof) += dof;
              }
            }
            after = before;
          }
        }
      });
}

// Gaps shrink the products of two features more than the squares of one. In columns that are mostly
// gaps, every large feature would thus pass for a direction. This is each feature's excess on the
// diagonal of the sum of weights[j] e_j e_j^H, less the mean excess.
template <class S>
Reals diagonal_excess(const ColumnSet<S>& columns, const Subspace<S>& subspace,
                      const Posterior<S>& posterior, const Reals& weights) {
  std::vector<Projector<S>> projectors(columns.pool().size(), Projector<S>(subspace));
  const Reals zero = Reals::Zero(columns.rows());
  const Reals excess =
      columns.sum(zero, [&](Reals& sum, const Block<S>& block, Index first, int worker) {
        if (!block.packed || block.has_bases()) return;
        const S* residual = projectors[worker].residual(
            block, posterior.coefficients.middleCols(first, block.cols));
        for (Index j = 0; j < block.cols; ++j) {
          const double weight = weights[first + j] * (1 - block.observed_share(j));
          block.column(j, residual).for_each_observed([&](Index i, S e) {
            sum[i] += weight * abs2(e);
          });
        }
      });
  const auto seen = static_cast<double>((excess > 0).count());
  return (excess > 0).select(excess - excess.sum() / seen, 0);
}

}  // namespace

template <class S>
Spectrum<S> measure_spectrum(const ColumnSet<S>& columns, const Refined<S>& state, Index n_features,
                             double precision) {
  const Reals weights = trimmed_weights(columns.pool(), state);
  const double count = std::max(1.0, static_cast<double>((weights > 0).count()));
  const Mat<S> moment = weighted_moment(state.posterior.coefficients, weights) / count;
  const Svd<S> axes = svd<S>(semidefinite_root<S>(moment));
  Spectrum<S> spectrum{{product<S>(state.subspace.directions.columns, axes.u), axes.values,
                        state.subspace.center.columns},
                       {}};

  const Eigen::ArrayXXd sums = tally(columns, spectrum.subspace, weights, precision);
  const double observed_share =
      std::min(1.0, (state.posterior.dof.mean() + static_cast<double>(sums.rows())) /
                        static_cast<double>(n_features));
  // Each direction uses up one observation of each feature, in the columns that it is fitted to.
  double spent_share = state.subspace.centered() / (observed_share * count);
  // Since the last direction that completed some columns:
  double exact_dof = 0,
         parameters = state.subspace.centered() * static_cast<double>(n_features - 1);
  for (Index i = 0; i < sums.rows(); ++i) {
    const auto sum = sums.row(i);
    const auto dimensions = static_cast<double>(n_features - i);
    const double inexact = std::max(1.0, sum[kInexact]);
    const double chance =
        sum[kInverseDof] / inexact * edge(dimensions, inexact * (1 - spent_share));
    spent_share += 1 / (observed_share * inexact);

    exact_dof += sum[kNewlyExactDof];
    parameters += dimensions - 1;
    const bool completes = exact_dof > parameters + kSpareColumns * (dimensions - 1);
    if (completes) exact_dof = parameters = 0;
    spectrum.directions.push_back(
        {sum[kShare] / inexact, chance, completes, sum[kExact] / std::max(1.0, sum[kJudged])});
  }
  return spectrum;
}

template <class S>
Svd<S> residual_axes(Context& context, const ColumnSet<S>& columns, const Subspace<S>& subspace,
                     const Posterior<S>& posterior, const Reals& weights, const Reals& less,
                     Index count, int iterations) {
  std::vector<Projector<S>> projectors(context.pool.size(), Projector<S>(subspace));
  Mat<S> image = random_matrix<S>(columns.rows(), count, context.random);
  const Mat<S> zero = Mat<S>::Zero(count, columns.rows());
  for (int iteration = 0; iteration < iterations; ++iteration) {
    const TallMatrix<S> directions(orthonormal_basis<S>(image));
    const auto add = [&](Mat<S>& sum, const Block<S>& block, Index first, int worker) {
      const auto own = weights.segment(first, block.cols);
      if ((own == 0).all()) return;
      const S* residual =
          projectors[worker].residual(block, posterior.coefficients.middleCols(first, block.cols));
      Mat<S> along(count, block.cols);
      block.correlate(directions, residual, along);
      block.accumulate(along * own.matrix().asDiagonal(), residual, sum);
    };
    image = columns.sum(zero, add).adjoint() - less.matrix().asDiagonal() * directions.columns;
  }
  return svd<S>(image);
}

template <class S>
Subspace<S> extend(Context& context, const ColumnSet<S>& columns, const Refined<S>& state,
                   Index n_features, double precision, Index least, Index most) {
  const Subspace<S>& old = state.subspace;
  const Posterior<S>& posterior = state.posterior;
  const Index m = old.rows(), k = old.rank();
  const Reals inverse_energy =
      (posterior.noise > square(kRoundingMargin * precision) * posterior.size &&
       posterior.dof > kLeastDof)
          .select((posterior.noise * posterior.dof).inverse(), 0);
  const Index inexact = (inverse_energy > 0).count();
  if (least == 0 && inexact <= count_few((state.weights > 0).count(), k)) return old;

  const Svd<S> axes = residual_axes(context, columns, old, posterior, inverse_energy,
                                    diagonal_excess(columns, old, posterior, inverse_energy), most,
                                    kSubspaceIterations);

  Index count = least;
  double remaining = static_cast<double>(inexact);
  for (Index i = 0; i < most && remaining > 0; remaining -= axes.values[i++]) {
    const auto dimensions = static_cast<double>(n_features - k - i);
    const double chance = edge(dimensions, static_cast<double>(inexact - i)) / dimensions;
    const double needed = i == 0 ? std::min(chance, kAlwaysTried) : chance;
    if (axes.values[i] > needed * remaining) count = std::max(count, i + 1);
  }
  if (count == 0) return old;

  const Mat<S> joined = side_by_side<S>(old.directions.columns, axes.u.leftCols(count));
  Reals strength(k + count);
  strength << old.strength, Reals::Constant(count, first_strength(m));
  return {orthonormal_basis<S>(joined), strength, old.center.columns};
}

#define INSTANTIATE(S)                                                                             \
  template Spectrum<S> measure_spectrum<S>(const ColumnSet<S>&, const Refined<S>&, Index, double); \
  template Svd<S> residual_axes<S>(Context&, const ColumnSet<S>&, const Subspace<S>&,              \
                                   const Posterior<S>&, const Reals&, const Reals&, Index, int);   \
  template Subspace<S> extend<S>(Context&, const ColumnSet<S>&, const Refined<S>&, Index, double,  \
                                 Index, Index);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
