#include "fit/directions.hpp"

#include "fit/sweep.hpp"
#include "linalg/products.hpp"
#include "linalg/shrinkage.hpp"
#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct DirectionTuning {
  // A direction that no more columns use than this share, or this number, belongs to outliers.
  Tunable<double> few_share{"direction.few_share", 0.025};
  Tunable<Index> few_columns{"direction.few_columns", 2};
  // Dropping some of a group raises the influence of the rest, so the few are dropped in rounds.
  Tunable<Index> trimming_rounds{"direction.trimming_rounds", 4};
  // The largest singular value of a Gaussian m x n matrix seldom exceeds sqrt(m) + sqrt(n) + this.
  Tunable<double> edge_margin{"direction.edge_margin", 1};
  // Exact columns vouch for directions if they have this many columns' worth of degrees of freedom
  // beyond the parameters of those directions.
  Tunable<double> spare_columns{"direction.spare_columns", 0.75};
} direction_tuning;

constexpr int kSubspaceIterations = 3;

// The largest share that one direction takes from unit vectors drawn at random.
// It is the largest squared singular value of a Gaussian matrix, against the least that the rest
// is.
double chance_share(double dimensions, double vectors) {
  dimensions = std::max(dimensions, 1.0);
  vectors = std::max(vectors, 1.0);
  const double top =
      square(std::sqrt(vectors) + std::sqrt(dimensions) + direction_tuning.edge_margin());
  const double dof = (vectors - 1) * (dimensions - 1);
  const double rest =
      dof > 0 ? dof * square(chi_quantile(dof, -2 * direction_tuning.edge_margin())) : 0;
  return top / (top + rest);
}

// The dimensions outside the subspace that hold no residual, as those of constant features do not.
// Needed by tables with ties, whose search otherwise keeps directions of chance and takes far
// longer.
template <class S>
double silent_dimensions(const Refined<S>& state, Index n_features) {
  return (1 - state.noisy_share) * static_cast<double>(n_features - state.subspace.rank());
}

// Each column's hat value in the weighted regression on c: its share in deciding the subspace.
template <class S>
Reals influence(const Mat<S>& c, const Reals& weights) {
  Mat<S> whitened = c;
  solve_lower<S>(semidefinite_root<S>(weighted_moment(c, weights)), whitened);
  return weights * whitened.colwise().squaredNorm().transpose().array();
}

Index count_few(Index n_columns, Index rank) {
  const auto few =
      static_cast<Index>(direction_tuning.few_share() * static_cast<double>(n_columns));
  return std::clamp<Index>((n_columns - rank - 1) / 3, 0,
                           std::max(direction_tuning.few_columns(), few));
}

// The weights, with zeros for the few most influential columns.
template <class S>
Reals trimmed_weights(ThreadPool& pool, const Refined<S>& state) {
  const Mat<S> c = state.posterior.regressors(0, state.posterior.size(), state.subspace.terms());
  Reals weights = state.weights();
  Index left = count_few((weights > 0).count(), state.subspace.rank());
  for (Index round = direction_tuning.trimming_rounds(); round > 0 && left > 0; --round) {
    pool.checkpoint();
    const Index count = divide_up(left, round);
    for (const Index j : smallest(-influence(c, weights), count)) weights[j] = 0;
    left -= count;
  }
  return weights;
}

// Sums over columns, with a row for each direction.
enum Tally { kShare, kInverseDof, kInexact, kNewlyExactDof, kNewlyExact, kTallies };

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
          const double energy = projector.energy(block, j);
          const auto exact = [&](double misfit) {
            return fits_to_rounding(misfit, energy, kRoundingMargin * precision);
          };
          double after = misfits[j];
          for (Index i = k - 1; i >= 0; --i) {
            const double step = abs2(steps(i, j)), before = after + step;
            const auto dof = static_cast<double>(block.column(j).observed() - i - 1);
            if (dof >= 1) {
              if (!exact(before)) {
                sum(i, kInexact) += 1;
                sum(i, kShare) += step / before;
                sum(i, kInverseDof) += 1 / (dof + 1);
              }
              if (exact(after) && !exact(before)) {
                sum(i, kNewlyExact) += 1;
                sum(i, kNewlyExactDof) += dof;
              }
            }
            after = before;
          }
        }
      });
}

// As `residual_axes`, but only the columns that have weight are read. That pays for many axes.
template <class S>
Svd<S> axes_of_few(Context& context, const ColumnSet<S>& columns, const Refined<S>& state,
                   const Reals& weights, Index count) {
  Indices places, numbers;
  for (Index j = 0; j < weights.size(); ++j) {
    if (weights[j] == 0) continue;
    places.push_back(j);
    numbers.push_back(columns.number(j));
  }
  Posterior<S> few;
  few.coefficients = state.posterior.coefficients(Eigen::placeholders::all, places);
  return residual_axes(context, ColumnSet<S>(columns.pool(), columns.reader(), numbers),
                       state.subspace, few, weights(places), count, kSubspaceIterations);
}

}  // namespace

template <class S>
Ordered<S> order_directions(const ColumnSet<S>& columns, const Refined<S>& state, Index n_features,
                            double precision) {
  const Reals weights = trimmed_weights(columns.pool(), state);
  const double count = std::max(1.0, static_cast<double>((weights > 0).count()));
  // The few also pull the centre their way, and every other column then needs their directions.
  Mat<S> c = state.posterior.coefficients, center = state.subspace.center.columns;
  if (state.subspace.centered() && weights.sum() > 0) {
    const Mat<S> mean = scaled_columns<S>(c, weights / weights.sum()).rowwise().sum();
    c.colwise() -= mean.col(0);
    add_product<S>(center, state.subspace.unwhitened(), mean);
  }
  const Svd<S> axes = svd<S>(semidefinite_root<S>(weighted_moment(c, weights) / count));
  Ordered<S> ordered{{product<S>(state.subspace.directions.columns, axes.u), axes.values, center,
                      state.subspace.whitening},
                     {}};

  const Eigen::ArrayXXd sums = tally(columns, ordered.subspace, weights, precision);
  const double observed_share =
      std::min(1.0, (weights > 0).select(state.posterior.observed, 0).sum() / count /
                        static_cast<double>(n_features));
  const double silent = silent_dimensions(state, n_features);
  // Each direction uses up one observation of each feature, in the columns that it is fitted to.
  double spent_share = state.subspace.centered() / (observed_share * count);
  // Since the last direction that completed some columns: those that became exact, the degrees of
  // freedom that they have left, and the unknowns of each row.
  double exact = 0, exact_dof = 0, terms = state.subspace.centered();
  for (Index i = 0; i < sums.rows(); ++i) {
    const auto sum = sums.row(i);
    const auto dimensions = static_cast<double>(n_features - i);
    const double inexact = std::max(1.0, sum[kInexact]);
    const double chance = sum[kInverseDof] / inexact * dimensions *
                          chance_share(dimensions - silent, inexact * (1 - spent_share));
    spent_share += 1 / (observed_share * inexact);

    exact_dof += sum[kNewlyExactDof] - exact;
    exact += sum[kNewlyExact];
    terms += 1;
    const bool completes =
        exact_dof > (terms + direction_tuning.spare_columns()) * (dimensions - 1);
    if (completes) exact = exact_dof = terms = 0;
    ordered.directions.push_back({sum[kShare] / inexact, chance, completes});
  }
  return ordered;
}

template <class S>
Subspace<S> without_last(const Subspace<S>& subspace, bool into_noise) {
  const Index k = subspace.rank() - 1;
  if (!into_noise) return subspace.leading(k);
  // A feature's noise becomes its error when predicted from the others, 1 / (1 - leverage). That
  // takes in its part of the dropped direction, and what the others had taken from it.
  const Reals signal = subspace.strength.square();
  const Reals leverage =
      scaled_columns<S>(subspace.directions.columns, (signal / (1 + signal)).sqrt())
          .rowwise()
          .squaredNorm();
  const Reals noise = (1 - leverage).max(1 / (1 + signal.maxCoeff())).inverse();
  return with_noise<S>(
      subspace,
      scaled_columns<S>(subspace.directions.columns.leftCols(k), subspace.strength.head(k)),
      subspace.center.columns, noise);
}

double chance_gain(double dimensions, double columns) {
  const double ratio =
      square(1 + (std::sqrt(dimensions) + direction_tuning.edge_margin()) / std::sqrt(columns));
  // Among a handful of columns, the centre and the direction itself take a large part of them.
  return columns * (ratio - 1 - std::log(ratio)) * columns / std::max(1.0, columns - 3);
}

template <class S>
Svd<S> residual_axes(Context& context, const ColumnSet<S>& columns, const Subspace<S>& subspace,
                     const Posterior<S>& posterior, const Reals& weights, Index count,
                     int iterations) {
  std::vector<Projector<S>> projectors(context.pool.size(), Projector<S>(subspace));
  Mat<S> image = random_matrix<S>(columns.rows(), count, context.random);
  const Mat<S> zero = Mat<S>::Zero(count, columns.rows());
  for (int iteration = 0; iteration < iterations; ++iteration) {
    const TallMatrix<S> directions(orthonormal_basis<S>(image));
    const auto add = [&](Mat<S>& sum, const Block<S>& block, Index first, int worker) {
      const auto block_weights = weights.segment(first, block.cols);
      if ((block_weights == 0).all()) return;
      const S* residual =
          projectors[worker].residual(block, posterior.coefficients.middleCols(first, block.cols));
      Mat<S> along(count, block.cols);
      block.correlate(directions, residual, along);
      block.accumulate(scaled_columns<S>(along, block_weights), residual, sum);
    };
    image = columns.sum(zero, add).adjoint();
  }
  return svd<S>(image);
}

template <class S>
Subspace<S> extend(Context& context, const ColumnSet<S>& columns, const Refined<S>& state,
                   Index n_features, double precision, Index least, Index most) {
  const Subspace<S>& old = state.subspace;
  const Posterior<S>& posterior = state.posterior;
  const Index m = old.rows(), k = old.rank();
  const Reals inverse_energy = (posterior.judged() && !posterior.exact(kRoundingMargin * precision))
                                   .select(posterior.misfit.inverse(), 0);
  const Index inexact = (inverse_energy > 0).count();
  if (least == 0 && inexact <= count_few((posterior.observed > 0).count(), k)) return old;

  const Svd<S> axes = most > kMostSkinnyRank && 2 * inexact < columns.size() && inexact > 0
                          ? axes_of_few(context, columns, state, inverse_energy, most)
                          : residual_axes(context, columns, old, posterior, inverse_energy, most,
                                          kSubspaceIterations);

  Index count = least;
  double remaining = static_cast<double>(inexact);
  for (Index i = 0; i < std::min(most, inexact - 1); remaining -= axes.values[i++]) {
    const auto dimensions = static_cast<double>(n_features - k - i);
    const double chance = chance_share(dimensions - silent_dimensions(state, n_features),
                                       static_cast<double>(inexact - i));
    if (axes.values[i] > chance * remaining) count = std::max(count, i + 1);
  }
  if (count == 0) return old;

  const Mat<S> joined = side_by_side<S>(old.directions.columns, axes.u.leftCols(count));
  // The noise variance is that of the columns that fit best, and the new directions are for the
  // others.
  const double residual = std::max(
      state.noise_variance, std::exp((inverse_energy > 0).select(posterior.noise(), 1).log().sum() /
                                     std::max<double>(1, inexact)));
  Reals strength(k + count);
  strength << old.strength,
      Reals::Constant(count, first_strength(m) * std::sqrt(residual / state.noise_variance));
  return old.with(orthonormal_basis<S>(joined), strength);
}

#define INSTANTIATE(S)                                                                            \
  template Ordered<S> order_directions<S>(const ColumnSet<S>&, const Refined<S>&, Index, double); \
  template Subspace<S> without_last<S>(const Subspace<S>&, bool);                                 \
  template Svd<S> residual_axes<S>(Context&, const ColumnSet<S>&, const Subspace<S>&,             \
                                   const Posterior<S>&, const Reals&, Index, int);                \
  template Subspace<S> extend<S>(Context&, const ColumnSet<S>&, const Refined<S>&, Index, double, \
                                 Index, Index);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
