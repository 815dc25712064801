#include "fit/noisy_rank.hpp"

#include "convex/seed.hpp"
#include "fit/restarts.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

const struct NoisyRankTuning {
  // A direction can be a feature's own noise only if the subspace holds this much of that feature.
  Tunable<double> owned_leverage{"noisy_rank.owned_leverage", 0.25};
  // With more columns or features than this, shares are a sound guide to the first direction.
  Tunable<Index> handful{"noisy_rank.handful", 32};
  // A feature's row may take this share of its observations. Its noise shows only in the rest.
  Tunable<double> most_fitted_share{"noisy_rank.most_fitted_share", 2.0 / 3};
} noisy_rank_tuning;

}  // namespace

template <class S>
const NoiseLimits* NoisySearch<S>::limits() {
  if (!limits_) limits_ = noise_limits(steps_.working_set.statistics(), steps_.precision);
  return &*limits_;
}

template <class S>
RefineSettings NoisySearch<S>::settings(Stage stage) {
  RefineSettings settings = steps_.settings(stage);
  settings.limits = limits();
  return settings;
}

template <class S>
Refined<S> NoisySearch<S>::refined(const Subspace<S>& start, const RefineSettings& settings) {
  Refined<S> state = steps_.refined(start, settings);
  projection_advantage_ = std::max(projection_advantage_, state.projection_advantage);
  return state;
}

template <class S>
RankedFit<S> NoisySearch<S>::fitted(const Subspace<S>& start, Stage stage) {
  return steps_.measured(refined(start, settings(stage)));
}

template <class S>
RankedFit<S> NoisySearch<S>::pruned(const Subspace<S>& start) {
  steps_.cover(start.rank());
  return pruned(fitted(start, Stage::searching));
}

template <class S>
RankedFit<S> NoisySearch<S>::pruned(RankedFit<S> fit) {
  while (const std::optional<Subspace<S>> smaller = steps_.without_chance(fit))
    fit = fitted(*smaller, Stage::searching);
  return fit;
}

template <class S>
bool NoisySearch<S>::is_at_floors(const RankedFit<S>& fit) const {
  if (fit.state.floors.size() == 0) return false;
  const Posterior<S>& posterior = fit.state.posterior;
  const Reals floors = fit.state.floors * fit.state.subspace.row_factors().square();
  const Flags under = posterior.judged() && posterior.noise() <= median(to_vector(floors));
  return static_cast<double>(under.count()) >
         kLeastCleanShare * static_cast<double>(posterior.judged().count());
}

template <class S>
Index NoisySearch<S>::most_rank() const {
  return std::min(steps_.most_rank(),
                  static_cast<Index>(noisy_rank_tuning.most_fitted_share * steps_.coverage()));
}

// Needed by noisy matrices of a handful of columns, where chance explains even a large share.
template <class S>
RankedFit<S> NoisySearch<S>::with_some_direction(RankedFit<S> fit) {
  const Index size = std::max(steps_.working_set.columns().size(), steps_.working_set.n_features());
  if (fit.rank() > 0 || steps_.most_rank() < 1 || size > noisy_rank_tuning.handful) return fit;
  RankedFit<S> larger = fitted(steps_.extended(fit.state, 1, 1), Stage::concluding);
  return without_needless(larger) ? std::move(fit) : std::move(larger);
}

template <class S>
Index NoisySearch<S>::outstanding(const RankedFit<S>& fit) const {
  const WorkingSet<S>& working_set = steps_.working_set;
  // Half of a column's observations, and as many as each feature's observations determine well.
  const double most =
      working_set.observed_share() *
      std::min(static_cast<double>(working_set.n_features()) / 2,
               static_cast<double>(working_set.columns().size()) / kCoveragePerDirection);
  const bool noise_follows = !has_faded(fit.ordered.directions) &&
                             static_cast<double>(2 * fit.rank()) <= steps_.coverage();
  return count_outstanding(fit.ordered.directions, noise_follows,
                           static_cast<Index>(std::ceil(most)));
}

template <class S>
std::optional<Refined<S>> NoisySearch<S>::without_needless(const RankedFit<S>& fit) {
  RefineSettings same = steps_.comparable_settings(fit);
  same.limits = limits();
  Refined<S> smaller = refined(without_last(fit.ordered.subspace, same.limits != nullptr), same);
  const double bar = fit.state.value + steps_.chance_gain_of_last(fit);
  // Needed by staircases of gaps, where the last direction may patch a local optimum of the others.
  if (!(smaller.value < bar) && fit.rank() > 1 && steps_.restarts(fit.rank(), false)) {
    smaller = refined(fresh_start(steps_.context, steps_.working_set.columns(),
                                  fit.ordered.subspace, fit.rank() - 1),
                      same);
  }
  if (!(smaller.value < bar)) return std::nullopt;
  return smaller;
}

// Needed by noisy data of few features, one in forty of which would get a direction too many.
template <class S>
RankedFit<S> NoisySearch<S>::trimmed(RankedFit<S> fit) {
  const auto is_suspect = [&] {
    return (limits() && fit.ordered.subspace.most_leverage() > noisy_rank_tuning.owned_leverage) ||
           steps_.restarts(fit.rank(), false);
  };
  while (fit.rank() > 0 && !steps_.context.stopped() && is_suspect()) {
    std::optional<Refined<S>> smaller = without_needless(fit);
    if (!smaller) break;
    fit = steps_.measured(std::move(*smaller));
  }
  return fit;
}

#define INSTANTIATE(S) template class NoisySearch<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
