#include "fit/least_squares.hpp"

#include "fit/features.hpp"
#include "fit/projection.hpp"
#include "linalg/decompositions.hpp"
#include "linalg/shrinkage.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

// The damping starts at the first. At the last a step is too short to show in the sum.
constexpr double kFirstEven = 1e-2, kLeastEven = 1e-14, kMostEven = 1e6;
// Weights this large beside the columns' sizes make the posterior covariance count for nothing.
constexpr double kNoiseless = 0x1p120;

template <class S>
Subspace<S> without_prior(const Subspace<S>& like, MatIn<S> directions, MatIn<S> center) {
  return {orthonormal_basis<S>(directions), Reals::Constant(directions.cols(), kMostStrength),
          center, like.whitening};
}

template <class S>
Subspace<S> moved(const Subspace<S>& old, const Mat<S>& step) {
  Mat<S> center = old.center.columns;
  if (old.centered()) center += scaled_rows<S>(step.row(0).adjoint(), old.row_factors().inverse());
  return without_prior<S>(old, old.directions.columns + step.bottomRows(old.rank()).adjoint(),
                          center);
}

// The same subspace on its principal axes, with the strengths that its coefficients have. A column
// that its gaps leave ill-determined may have wild ones, so each counts as at most a typical one.
template <class S>
Subspace<S> with_strengths(const Refined<S>& state, const Reals& weights) {
  const Subspace<S>& old = state.subspace;
  if (old.rank() == 0 || !(weights > 0).any()) return old;
  Mat<S> c = state.posterior.coefficients, center = old.center.columns;
  const Reals sizes = c.colwise().squaredNorm().transpose();
  Reals shares = (weights > 0).select((sizes / median(to_vector(sizes))).max(1).inverse(), 0);
  shares = shares.isFinite().select(shares, 0);
  if (!(shares.sum() > 0)) return old;
  shares /= shares.sum();
  if (old.centered()) {
    const Mat<S> mean = scaled_columns<S>(c, shares).rowwise().sum();
    c.colwise() -= mean.col(0);
    add_product<S>(center, old.unwhitened(), mean);
  }
  const Svd<S> axes = svd<S>(semidefinite_root<S>(weighted_moment(c, shares)));
  return {product<S>(old.directions.columns, axes.u), axes.values / std::sqrt(state.level), center,
          old.whitening};
}

}  // namespace

template <class S>
Refined<S> least_squares(Context& context, const ColumnSet<S>& columns, const Subspace<S>& start,
                         const Reals& given, const LeastSquaresSettings& settings) {
  Refined<S> best{without_prior<S>(start, start.directions.columns, start.center.columns), {}};
  best.posterior = infer(columns, best.subspace);
  const Reals dof = (best.posterior.observed - static_cast<double>(start.rank())).max(0);
  Reals weights = (dof > 0).select(given, 0);
  const double size = (weights * best.posterior.energy).sum();
  if (size > 0) weights *= kNoiseless / size;
  // The logarithm of the sum, as a share of the columns' own.
  const auto value_of = [&](const Distances& distances) {
    return std::log((weights * distances.misfit).sum() / kNoiseless + square(settings.tol));
  };
  best.value = value_of(best.posterior);
  best.status = size > 0 && start.terms() > 0 ? Status::max_iter : Status::converged;

  double damping = kFirstEven;
  bool factored = false;
  for (Index step = 0;
       step < settings.max_iter && best.status == Status::max_iter && !context.stopped(); ++step) {
    const SweepSums<S> sums = sweep_sums(columns, best.subspace, best.posterior, weights);
    Projection<S> projection(columns, best.subspace, best.posterior, weights, sums);
    Refined<S> next;
    for (bool failed = false; (damping = next_damping(damping, failed, kLeastEven)) < kMostEven;
         failed = true) {
      next.subspace = moved(best.subspace, projection.step({0, damping}, factored));
      next.posterior = infer(columns, next.subspace);
      next.value = value_of(next.posterior);
      if (next.value < best.value) break;
    }
    const double gain = best.value - next.value;
    if (gain > 0) best = std::move(next);
    const bool level =
        !(gain >= settings.least_gain) || best.value < std::log(2 * square(settings.tol));
    best.status = level ? Status::converged : Status::max_iter;
    context.report_iteration("refine", start.rank(), std::exp(best.value / 2), best.value);
  }

  const Distances& last = best.posterior;
  best.objective = {last.observed.maxCoeff() + 1, settings.tol};
  const Reals misfits = best.objective.misfits(last);
  best.level = size > 0 ? (weights * misfits).sum() / (weights * dof).sum() : 1;
  best.subspace = with_strengths(best, weights);
  return best;
}

template <class S>
Subspace<S> random_start(Context& context, const ColumnSet<S>& columns, const Subspace<S>& like,
                         Index rank) {
  const Reals seen = count_features(columns, Flags::Constant(columns.size(), true)).min(1);
  const Mat<S> directions =
      scaled_rows<S>(random_matrix<S>(like.rows(), rank, context.random), seen);
  return without_prior<S>(like, directions, like.center.columns);
}

#define INSTANTIATE(S)                                                                    \
  template Refined<S> least_squares<S>(Context&, const ColumnSet<S>&, const Subspace<S>&, \
                                       const Reals&, const LeastSquaresSettings&);        \
  template Subspace<S> random_start<S>(Context&, const ColumnSet<S>&, const Subspace<S>&, Index);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
