#include "fit/exact_rank.hpp"

#include "fit/exactness.hpp"
#include "fit/features.hpp"
#include "fit/sweep.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

const struct ExactRankTuning {
  // A direction that makes up for an error in the others is weaker than they are by at least this.
  Tunable<double> patch_ratio{"exact_rank.patch_ratio", 30};
  // With this much of a feature in the subspace, the others say next to nothing of it.
  Tunable<double> free_leverage{"exact_rank.free_leverage", 0.99};
  // Every direction is tried at once if no more than this many are missing.
  Tunable<Index> most_missing{"exact_rank.most_missing", 8};
} exact_rank_tuning;

}  // namespace

template <class S>
RankedFit<S> ExactSearch<S>::fitted(const Subspace<S>& start, Stage stage) const {
  return steps_.measured(steps_.refined(start, steps_.settings(stage)));
}

template <class S>
RankedFit<S> ExactSearch<S>::pruned(const Subspace<S>& start) const {
  steps_.cover(start.rank());
  return pruned(fitted(start, Stage::searching));
}

template <class S>
RankedFit<S> ExactSearch<S>::pruned(RankedFit<S> fit) const {
  for (;;) {
    fit = without_free_features(with_every_feature(std::move(fit)));
    const std::optional<Subspace<S>> smaller = steps_.without_chance(fit);
    if (!smaller) return fit;
    fit = fitted(*smaller, Stage::searching);
  }
}

template <class S>
std::optional<RankedFit<S>> ExactSearch<S>::trial(const Subspace<S>& start) const {
  Refined<S> state = steps_.refined(start, steps_.settings(Stage::searching));
  if (state.posterior.judged().any() && !has_exact_columns(state, steps_.precision))
    return std::nullopt;
  RankedFit<S> fit = pruned(steps_.measured(std::move(state)));
  if (!fit.exact) return std::nullopt;
  return fit;
}

// Under long runs of gaps, spare directions keep a fit from its last digits, and what is left then
// passes for further ones. Needed by windows and dropouts, whose rank otherwise doubles up to 32.
template <class S>
std::optional<RankedFit<S>> ExactSearch<S>::trial_without_spare(const RankedFit<S>& fit) const {
  const double half_digits = std::sqrt(steps_.precision);
  if (fit.rank() < 2 || !has_exact_columns(fit.state, half_digits)) return std::nullopt;
  const Reals& strength = fit.ordered.subspace.strength;
  const Index rank = (strength > std::sqrt(half_digits) * strength[0]).count();
  return rank < fit.rank() ? trial(fit.ordered.subspace.leading(rank)) : std::nullopt;
}

// Needed by exact matrices of some 6 x 8, where chance explains each direction on its own.
template <class S>
std::optional<RankedFit<S>> ExactSearch<S>::trial_with_every_direction(
    const RankedFit<S>& fit) const {
  const Index missing = steps_.most_rank() - fit.rank();
  if (missing < 1 || missing > exact_rank_tuning.most_missing || steps_.context.stopped())
    return std::nullopt;
  return trial(steps_.extended(fit.state, missing, missing));
}

// Needed by scale=True with a third or more of the columns corrupt, which leaves a faint direction.
template <class S>
RankedFit<S> ExactSearch<S>::trimmed(RankedFit<S> fit) const {
  while (fit.exact && fit.rank() > 0 && !steps_.context.stopped()) {
    const Subspace<S>& ordered = fit.ordered.subspace;
    const Index last = ordered.rank() - 1;
    if (exact_rank_tuning.patch_ratio * ordered.strength[last] >= ordered.strength[0]) break;
    Refined<S> smaller =
        steps_.refined(with_weak_prior(ordered.leading(last)), steps_.comparable_settings(fit));
    if (count_exact(smaller) < count_exact(fit.state)) break;
    fit = steps_.measured(std::move(smaller));
  }
  return fit;
}

template <class S>
Flags ExactSearch<S>::unfitted_features(const RankedFit<S>& fit) const {
  const ColumnSet<S>& columns = steps_.working_set.columns();
  const Flags judged = fit.state.posterior.judged();
  const Flags exact = fit.state.posterior.exact(steps_.precision);
  const double typical = static_cast<double>(exact.count()) / std::max<double>(1, judged.count());
  return count_features(columns, exact) < typical / 2 * count_features(columns, judged);
}

// Where a row is wrong, only the columns that lack its feature are exact. They take all the weight,
// so no sweep corrects it. A large noise in that feature gives the others their weight back.
// Needed by 20 features with a quarter missing, where enough columns lack any one of them.
template <class S>
RankedFit<S> ExactSearch<S>::with_every_feature(RankedFit<S> fit) const {
  const ColumnSet<S>& columns = steps_.working_set.columns();
  if (!fit.exact || fit.rank() == 0 || steps_.context.stopped()) return fit;
  const Flags wrong = unfitted_features(fit);
  if (!wrong.any()) return fit;
  const Subspace<S>& old = fit.state.subspace;
  const Reals noise = wrong.select(square(old.strength[0]), Reals::Ones(old.rows()));
  const Subspace<S> forgiving = with_noise<S>(
      old, scaled_columns<S>(old.directions.columns, old.strength), old.center.columns, noise);
  const Subspace<S> mended =
      refine(steps_.context, columns, forgiving, steps_.settings(Stage::concluding)).subspace;
  RankedFit<S> other = fitted(mended, Stage::concluding);
  return other.exact && count_exact(other.state) > count_exact(fit.state) ? other : fit;
}

// A direction that is one feature's alone makes up for any error in that feature's row, so the fit
// is exact without ever learning it. Such directions go, if as many columns fit without them.
// Needed by the same small matrices, and by scale=True with a third or more of the columns corrupt.
template <class S>
RankedFit<S> ExactSearch<S>::without_free_features(RankedFit<S> fit) const {
  if (steps_.context.stopped()) return fit;
  const Subspace<S>& old = fit.state.subspace;
  const Flags bound =
      old.directions.columns.rowwise().squaredNorm().array() < exact_rank_tuning.free_leverage();
  const Index rank = old.rank() - (!bound).count();
  if (rank == old.rank() || rank < 1) return fit;
  const Svd<S> rest = svd<S>(scaled_rows<S>(old.directions.columns, bound.cast<double>()));
  const Subspace<S> start = with_weak_prior(old.with(rest.u.leftCols(rank), Reals::Ones(rank)));
  RankedFit<S> other =
      with_every_feature(fitted(start, fit.exact ? Stage::concluding : Stage::searching));
  return other.exact && count_exact(other.state) >= count_exact(fit.state) ? other : fit;
}

// Heavy tails draw the centre onto any repeated column, and beside a centre of zero no rounding
// would be small. Needed by an affine subspace with many columns at the origin.
template <class S>
Refined<S> ExactSearch<S>::recentered(Refined<S> state) const {
  const Subspace<S>& old = state.subspace;
  const Flags exact = state.posterior.exact(steps_.precision);
  if (!old.centered() || old.rank() == 0 || !exact.any()) return state;
  const Reals sizes = state.posterior.coefficients.colwise().squaredNorm().transpose();
  const Reals weights =
      (exact && sizes > 0).select(sizes.max(median(to_vector(sizes))).inverse(), 0);
  if (!(weights.sum() > 0 && std::isfinite(weights.sum()))) return state;
  Mat<S> center = old.center.columns;
  add_product<S>(center, old.directions.columns,
                 product<S>(state.posterior.coefficients,
                            (weights / weights.sum()).matrix().template cast<S>()));
  Refined<S> moved =
      evaluate(steps_.working_set.columns(),
               Subspace<S>(old.directions.columns, old.strength, center), steps_.options.tol);
  moved.status = state.status;
  return moved;
}

#define INSTANTIATE(S) template class ExactSearch<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
