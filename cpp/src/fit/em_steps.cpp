#include "fit/em_steps.hpp"

#include "fit/features.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct EmTuning {
  // Columns that fit exactly prove something if their degrees of freedom outnumber the parameters
  // fitted to them by this factor. The tails are too light for fewer to take all the weight.
  Tunable<double> overdetermined{"em.overdetermined", 1.5};
  // The most that the share of clean columns is taken to be when the tails are chosen, so that the
  // rest can always be outliers.
  Tunable<double> most_clean_share{"em.most_clean_share", 0.75};
  // While the objective falls by this much for each entry, the residuals are not yet the noise, and
  // the features are not told apart. Needed by windows of gaps: 3 in 18 fits go astray without it.
  Tunable<double> racing_gain{"em.racing_gain", 2};
} em_tuning;

// The heaviest tails under which no set of columns that the subspace could pass through by choice
// takes all the weight.
template <class S>
double default_nu(const Refined<S>& state) {
  const Reals& observed = state.posterior.observed;
  const Index rank = state.subspace.rank();
  const double dof = (observed - static_cast<double>(rank)).max(0).sum();
  const double share =
      em_tuning.overdetermined * state.subspace.parameters((state.counts > 0).count()) / (dof + 1);
  return Objective::nu_for(std::clamp(share, kLeastCleanShare, em_tuning.most_clean_share()),
                           observed.sum() / std::max<double>(1, (observed > 0).count()), rank);
}

template <class S>
double least_variance(const Subspace<S>& subspace, const Reals& floors) {
  return floors.size() ? (floors * subspace.row_factors().square()).maxCoeff() : 0;
}

// Sets the best noise variance, and the value that the objective has with it.
template <class S>
Refined<S> valued(Refined<S> state) {
  const Reals& whitening = state.subspace.whitening;
  state.noise_variance =
      state.objective.best_variance(state.posterior, least_variance(state.subspace, state.floors));
  state.value = state.objective.value(state.posterior, state.noise_variance);
  if (whitening.size()) state.value -= 2 * (state.counts * whitening.log()).sum();
  state.value /= std::max(1.0, state.posterior.observed.sum());
  return state;
}

}  // namespace

template <class S>
Refined<S> EmSteps<S>::start(Subspace<S> subspace) const {
  Refined<S> state;
  state.posterior = first_posterior(subspace);
  state.subspace = std::move(subspace);
  state.counts = count_features(columns_, state.posterior.observed > 0);
  state.objective = {settings_.nu.value_or(default_nu(state)), settings_.tol};
  state.floors = settings_.floors;
  if (settings_.limits && state.floors.size() == 0) {
    state.floors = settings_.limits->floors(state.subspace.row_factors(),
                                            state.objective.best_variance(state.posterior, 0));
  }
  return valued(std::move(state));
}

template <class S>
std::optional<Refined<S>> EmSteps<S>::propose(const Refined<S>& from, const Attempt& attempt) {
  if (attempt.rejected > 1) return std::nullopt;
  spend(from, kPassesPerSweep);
  if (attempt.rejected > 0) return step(from, Stride::plain, settings_.limits != nullptr);
  return step(from, Stride::over_relaxed,
              settings_.limits && attempt.last_gain < em_tuning.racing_gain);
}

template <class S>
void EmSteps<S>::spend(const Refined<S>& state, double passes) const {
  if (!settings_.budget) return;
  settings_.budget->spend(passes * state.posterior.observed.sum() *
                          static_cast<double>(state.subspace.terms()));
}

template <class S>
Refined<S> EmSteps<S>::step(const Refined<S>& from, Stride stride, bool by_feature) {
  const Subspace<S>& old = from.subspace;
  const Posterior<S>& posterior = from.posterior;
  const bool over_relaxed = stride == Stride::over_relaxed;
  Refined<S> next;
  next.objective = from.objective;
  next.counts = from.counts;
  next.floors = from.floors;
  if (settings_.limits)
    next.floors = from.floors.min(settings_.limits->floors(old.row_factors(), from.noise_variance));

  Variances variances{from.noise_variance, from.noise_variance};
  if (over_relaxed) {
    variances = from.objective.over_relaxed_variances(posterior, from.noise_variance,
                                                      least_variance(old, next.floors));
  }
  const Reals weights = step_weights(from, variances, stride);
  const RowStep<S> rows = step_rows(from, weights, stride, by_feature);

  NoiseStep noise;
  if (by_feature) {
    noise = noise_step(rows.noise, next.floors * old.row_factors().square() / variances.noise,
                       old.terms(), over_relaxed);
  } else {
    noise.factors.setConstant(
        old.rows(), noise_factor((weights * from.objective.misfits(posterior)).sum(),
                                 posterior.used.sum(), posterior.observed.sum(), over_relaxed));
  }
  next.noisy_share = noise.noisy_share;
  next.subspace = subspace_of_rows(old, rows.rows, rows.sums, noise.factors);
  next.posterior = next_posterior(next.subspace, from, rows.rows);
  return valued(std::move(next));
}

template <class S>
Posterior<S> Sweeps<S>::first_posterior(const Subspace<S>& subspace) const {
  Posterior<S> posterior = infer(this->columns(), subspace);
  const Flags& counted = this->settings().counted;
  for (Index j = 0; j < counted.size(); ++j) {
    if (!counted[j]) posterior.leave_out(j);
  }
  return posterior;
}

template <class S>
RowStep<S> Sweeps<S>::step_rows(const Refined<S>& from, const Reals& weights, Stride stride,
                                bool by_feature) {
  const ColumnSet<S>& columns = this->columns();
  SweepSums<S> sums = sweep_sums(columns, from.subspace, from.posterior, weights);
  Mat<S> rows = new_rows(from, weights, sums, stride);
  return {std::move(rows), std::move(sums),
          by_feature ? noise_sums(columns, from.subspace, from.posterior, weights) : NoiseSums{}};
}

template <class S>
Mat<S> Sweeps<S>::new_rows(const Refined<S>& from, const Reals&, const SweepSums<S>& sums, Stride) {
  return solve_rows(this->columns().pool(), from.subspace, sums);
}

#define INSTANTIATE(S)       \
  template class EmSteps<S>; \
  template class Sweeps<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
