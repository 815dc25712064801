#include "fit/rank_steps.hpp"

#include "convex/seed.hpp"
#include "fit/exactness.hpp"

namespace robustmc::detail {
namespace {

const struct SearchTuning {
  // A refinement while the rank is open ends at this gain, or after so many sweeps.
  Tunable<double> rough_gain{"search.rough_gain", 1e-2};
  Tunable<Index> rough_sweeps{"search.rough_sweeps", 50};
  // A noisy fit is started afresh up to this rank, and then up to kMostStrongRank while it has this
  // few unknowns: the cost goes as their cube.
  Tunable<Index> always_restarted{"search.always_restarted", 4};
  Tunable<Index> most_restarted_unknowns{"search.most_restarted_unknowns", 1000};
} search_tuning;

// The search may take as much work as this many passes at full rank over the matrix, of which no
// more than so many columns for each feature count, since it draws no more. Long runs of gaps in a
// small matrix need many fresh starts, so it may always take the last: some ten seconds.
constexpr double kBudgetPasses = 100, kBudgetColumnsPerFeature = 100, kLeastBudget = 2e10;

template <class S>
Budget budget_for(const WholeMatrix<S>& matrix) {
  const auto m = static_cast<double>(matrix.rows);
  const double n = std::min(static_cast<double>(matrix.cols), kBudgetColumnsPerFeature * m);
  return Budget(std::max(kLeastBudget, kBudgetPasses * m * n * std::min(m, n)));
}

}  // namespace

template <class S>
RankSteps<S>::RankSteps(Context& call, WorkingSet<S>& drawn, const RecoverOptions& given,
                        double rounding)
    : context(call),
      working_set(drawn),
      options(given),
      precision(rounding),
      budget_(budget_for(drawn.matrix())) {}

template <class S>
double RankSteps<S>::coverage() const {
  return working_set.observed_share() * static_cast<double>(working_set.n_records());
}

// The largest r with r (m + n - r) below the number of observed entries. A centre takes one column
// from n, and one observation from each feature.
template <class S>
Index RankSteps<S>::most_rank() const {
  const auto m = static_cast<double>(working_set.n_features());
  const auto n = static_cast<double>(working_set.n_records() - options.center);
  const double observed =
      std::max(0.0, coverage() * static_cast<double>(working_set.n_shown()) - options.center * m);
  auto most =
      static_cast<Index>((m + n - std::sqrt(std::max(0.0, square(m + n) - 4 * observed))) / 2);
  if (const auto r = static_cast<double>(most); most > 0 && r * (m + n - r) + 0.5 > observed)
    --most;
  return options.rank ? std::min(most, *options.rank + kLeastGrowth) : most;
}

template <class S>
void RankSteps<S>::cover(Index rank) {
  working_set.cover(kCoveragePerDirection * static_cast<double>(rank));
}

template <class S>
bool RankSteps<S>::restarts(Index rank, bool exact) const {
  if (!weakly_linked_ || is_spent()) return false;
  const Index affordable = search_tuning.most_restarted_unknowns / working_set.n_features();
  return exact ||
         rank <= std::max(search_tuning.always_restarted(), std::min(affordable, kMostStrongRank));
}

template <class S>
RefineSettings RankSteps<S>::settings(Stage stage) const {
  RefineSettings settings;
  settings.tol = options.tol;
  settings.max_iter = options.max_iter;
  if (stage == Stage::searching) {
    settings.max_iter = std::min(options.max_iter, search_tuning.rough_sweeps());
    settings.least_gain = search_tuning.rough_gain;
  }
  return settings;
}

template <class S>
Refined<S> RankSteps<S>::refined(const Subspace<S>& start, RefineSettings settings,
                                 const Mat<S>& guess) {
  settings.budget = &budget_;
  settings.weakly_linked = restarts(start.rank(), !settings.limits);
  return refine(context, working_set.columns(), settings.limits ? start : start.with_equal_noise(),
                settings, guess);
}

template <class S>
RankedFit<S> RankSteps<S>::measured(Refined<S> state) const {
  Ordered<S> ordered =
      order_directions(working_set.columns(), state, working_set.n_features(), precision);
  const bool exact = state.floors.size() == 0 && is_exact(state, working_set.columns(), precision);
  return {std::move(state), std::move(ordered), exact};
}

template <class S>
Subspace<S> RankSteps<S>::extended(const Refined<S>& state, Index least, Index most) {
  return extend(context, working_set.columns(), state, working_set.n_features(), precision, least,
                most);
}

template <class S>
Subspace<S> RankSteps<S>::at_rank(const RankedFit<S>& fit, Index rank) {
  const Index missing = rank - fit.rank();
  Subspace<S> start =
      missing > 0 ? extended(fit.state, missing, missing) : fit.ordered.subspace.leading(rank);
  cover(rank);
  return start;
}

template <class S>
std::optional<Subspace<S>> RankSteps<S>::without_chance(const RankedFit<S>& fit) const {
  const Index real = count_real(fit.ordered.directions);
  if (real == fit.rank() || context.stopped()) return std::nullopt;
  return fit.ordered.subspace.leading(real);
}

template <class S>
double RankSteps<S>::chance_gain_of_last(const RankedFit<S>& fit) const {
  const Reals& observed = fit.state.posterior.observed;
  return chance_gain(static_cast<double>(working_set.n_features() - fit.rank() + 1),
                     std::max<double>(1, (observed > 0).count())) /
         std::max(1.0, observed.sum());
}

template <class S>
RefineSettings RankSteps<S>::comparable_settings(const RankedFit<S>& fit) const {
  RefineSettings same = settings(Stage::concluding);
  // It must converge to well within the difference that is asked about.
  same.least_gain = std::min(same.least_gain, chance_gain_of_last(fit) / 4);
  same.floors = fit.state.floors;
  same.nu = fit.state.objective.nu;
  return same;
}

#define INSTANTIATE(S) template class RankSteps<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
