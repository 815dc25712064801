#include "fit/rank.hpp"

#include "fit/exact_rank.hpp"
#include "fit/exactness.hpp"
#include "fit/features.hpp"
#include "fit/noisy_rank.hpp"
#include "fit/restarts.hpp"

namespace robustmc::detail {
namespace {

const struct RankTuning {
  // A weak direction, or one that few columns use, shows only in this many observations.
  Tunable<double> full_coverage{"rank.full_coverage", 1000};
  // Gaps link the features weakly if variable projection gains this many times what a sweep does.
  Tunable<double> weak_links{"rank.weak_links", 4};
  // Half of the fresh starts or more reach the best optimum, so this many seldom all miss it.
  Tunable<int> most_fresh_starts{"rank.most_fresh_starts", 5};
  // A fresh start needs columns with this many observations for each of their coefficients.
  Tunable<double> spare_observations{"rank.spare_observations", 1.5};
  // Optima of the robust objective are as good if they are this close, for each observed entry.
  Tunable<double> same_optimum{"rank.same_optimum", 1e-2};
  // Needed by indicator columns, whose exact relations leave their gaps open: without it, those of
  // `adult` take seventy times as long.
  Tunable<int> most_failed_trials{"rank.most_failed_trials", 2};
} rank_tuning;

// Hands each fit to the search of its kind, exact or noisy. It alone knows both.
template <class S>
class RankSearch {
 public:
  RankSearch(RankSteps<S>& steps, const Subspace<S>& start)
      : steps_(steps),
        exact_(steps),
        noisy_(steps),
        seed_(with_weak_prior(start.leading(std::min(start.rank(), steps.most_rank())))) {}

  SearchResult<S> run(const Seed<S>& seed) {
    RankedFit<S> fit = grown(first_fit(seed));
    if (!fit.exact) fit = exact_.trial_with_every_direction(fit).value_or(fit);
    if (!fit.exact) fit = noisy_.with_some_direction(std::move(fit));
    return conclude(std::move(fit));
  }

 private:
  RankedFit<S> first_fit(const Seed<S>& seed) {
    const bool is_noisy = seed.refinement == Refinement::noisy;
    if (!is_noisy) {
      RankedFit<S> fit = seed.refinement == Refinement::exact ? exact_.pruned(as_it_stands(seed))
                                                              : exact_.pruned(seed_);
      if (fit.exact || steps_.context.stopped()) return fit;
    }
    if (steps_.options.robust) steps_.working_set.skip_copies();
    // Under equal noise a noisy feature passes for a direction, so those are found afresh.
    return is_noisy ? pruned(seed.subspace, false) : from_rank_zero();
  }

  RankedFit<S> as_it_stands(const Seed<S>& seed) {
    RefineSettings settings = steps_.settings(Stage::searching);
    settings.may_be_exact = true;
    return steps_.measured(steps_.refined(seed.subspace, settings, seed.coefficients));
  }

  RankedFit<S> from_rank_zero() { return pruned(seed_.leading(0), false); }

  RankedFit<S> pruned(const Subspace<S>& start, bool was_exact) {
    if (was_exact) return exact_.pruned(start);
    RankedFit<S> fit = noisy_.pruned(start);
    std::optional<RankedFit<S>> exact;
    if (noisy_.is_at_floors(fit) && !is_led_nowhere()) {
      exact = exact_.trial(fit.state.subspace);
      failed_trials_ += !exact && fit.rank() > kMostStrongRank &&
                        noisy_.known_limits()->are_from_ties && !steps_.is_weakly_linked() &&
                        has_structured_gaps(columns());
    }
    if (!exact) exact = exact_.trial_without_spare(fit);
    return exact.value_or(fit);
  }

  // Where tied features go missing together, the fit is soon at its floors, which keep hinting at
  // an exact fit that is not there. The trials then end, and no high rank is sought.
  bool is_led_nowhere() const { return failed_trials_ >= rank_tuning.most_failed_trials; }

  // Adds directions for as long as some of them stay.
  RankedFit<S> grown(RankedFit<S> fit) {
    Index tried = -1;     // the highest rank that was extended on these columns
    bool hinted = false;  // whether residuals shared a direction that too few of them use
    while (!steps_.context.stopped() && !steps_.is_spent()) {
      if (shows_weak_links(fit)) {
        steps_.set_weakly_linked();
        // Needed by windows of gaps: directions have gone to patch a local optimum.
        if (!is_exact_throughout(fit)) {
          failed_trials_ = 0;
          fit = from_rank_zero();
          tried = -1;
        }
      }
      const Index rank = fit.rank();
      if (const Index count = growth(fit); rank > tried && count > 0) {
        tried = rank;
        if (const Subspace<S> larger = steps_.extended(fit.state, 0, count); larger.rank() > rank) {
          fit = restarted(pruned(larger, fit.exact), larger.rank());
          hinted |= fit.rank() <= rank;
          continue;
        }
      }
      // The hint is needed by a union of exact subspaces, one of which has a twentieth of the
      // columns.
      if ((fit.exact && !hinted) || !steps_.working_set.cover(rank_tuning.full_coverage)) break;
      fit = pruned(fit.state.subspace, fit.exact);
      tried = -1;
    }
    return fit;
  }

  // How many directions to try next: as many again, but at least as many as the seed had.
  Index growth(const RankedFit<S>& fit) const {
    const Index k = fit.rank(), fading = rank_rule_tuning.fading_rank;
    if (has_faded(fit.ordered.directions) || (is_led_nowhere() && k >= fading)) return 0;
    Index wanted = k < fading ? std::max({kLeastGrowth, seed_.rank(), std::min(k, fading - k)}) : k;
    // Needed by windows of gaps, where fresh starts with spare directions are slow and go astray.
    if (steps_.restarts(k + 1, false)) wanted = 1;
    if (is_led_nowhere()) wanted = std::min(wanted, fading - k);
    const Index most = fit.exact ? steps_.most_rank() : noisy_.most_rank();
    return std::min(
        {wanted, most - k, divide_up(steps_.working_set.n_features() - k, kLeastGrowth)});
  }

  SearchResult<S> conclude(RankedFit<S> fit) {
    SearchResult<S> found;
    for (const Direction& direction : fit.ordered.directions)
      found.spectrum.push_back(direction.share);
    if (!fit.exact && !steps_.options.rank) found.full_rank = fit.state.subspace;

    fit = confirmed(at_final_rank(std::move(fit)));
    if (fit.exact || found.full_rank.rank() == fit.rank()) found.full_rank = {};
    found.exact = fit.exact || !fit.state.posterior.judged().any();
    found.scoring = fit.exact ? exact_.recentered(std::move(fit.state)) : std::move(fit.state);
    // At rounding, the objective is as flat as it can be.
    if (fit.exact && found.scoring.status == Status::stalled)
      found.scoring.status = Status::converged;
    if (steps_.is_spent() && !found.exact) found.scoring.status = Status::budget;
    found.weakly_linked = steps_.restarts(found.scoring.subspace.rank(), found.exact);
    found.limits = noisy_.known_limits();
    return found;
  }

  // Refined to convergence, with the directions that judge the columns.
  RankedFit<S> at_final_rank(RankedFit<S> fit) {
    const Index rank = steps_.options.rank.value_or(
        fit.exact ? count_completing(fit.ordered.directions) : noisy_.outstanding(fit));
    if (!fit.exact || rank != fit.rank() || fit.state.status != Status::converged) {
      const Subspace<S> start = steps_.at_rank(fit, rank);
      if (fit.exact) fit = exact_.fitted(start, Stage::concluding);
      // Exact data may cease to be so at a lower rank.
      if (!fit.exact) fit = noisy_.fitted(start, Stage::concluding);
    }
    if (!steps_.options.rank) {
      if (fit.exact) fit = exact_.trimmed(std::move(fit));
      if (!fit.exact) fit = noisy_.trimmed(std::move(fit));
    }
    // Needed by exact data with many corrupt columns, whose earlier trials had a spare direction.
    if (!fit.exact && has_exact_columns(fit.state, std::sqrt(steps_.precision)))
      return exact_.trial(fit.state.subspace).value_or(fit);
    return fit;
  }

  // The rest is for long runs of gaps.

  const ColumnSet<S>& columns() const { return steps_.working_set.columns(); }

  Flags counted(const RankedFit<S>& fit) const {
    return fit.exact ? fit.state.posterior.exact(steps_.precision) : fit.state.posterior.judged();
  }

  // Least squares needs observations to spare, or there is nothing to start afresh from.
  static bool can_restart(const RankedFit<S>& fit) {
    const Reals& observed = fit.state.posterior.observed;
    const auto coefficients = static_cast<double>(fit.rank() * (observed > 0).count());
    return fit.rank() > 0 && observed.sum() > rank_tuning.spare_observations * coefficients;
  }

  // Each sign is needed by windows, blocks or staircases of gaps that the other two miss. Only
  // noisy fits tell of slow sweeps: under equal noise, ties can take all the weight whatever the
  // gaps.
  bool shows_weak_links(const RankedFit<S>& fit) const {
    if (steps_.is_weakly_linked() || !can_restart(fit) || !has_structured_gaps(columns()))
      return false;
    return noisy_.projection_advantage() > rank_tuning.weak_links ||
           (fit.exact && exact_.unfitted_features(fit).any()) ||
           is_patchwork(columns(), fit.state, counted(fit), fit.exact);
  }

  // Such a fit is no local optimum, so the search need not begin again. Whether it is the only
  // exact one is for `confirmed` to tell.
  bool is_exact_throughout(const RankedFit<S>& fit) const {
    return fit.exact && fit.state.posterior.is_mostly_exact(steps_.precision) &&
           !exact_.unfitted_features(fit).any() &&
           !is_patchwork(columns(), fit.state, counted(fit), true);
  }

  RankedFit<S> afresh(Index rank) {
    const Subspace<S> start = fresh_start(steps_.context, columns(), seed_, rank);
    RankedFit<S> fit = exact_.fitted(start, Stage::searching);
    return fit.exact ? fit : noisy_.fitted(start, Stage::searching);
  }

  // The better of the fit and a fresh start. A fit can be exact in one stretch of the features and
  // wrong in the rest, so for exact data starts go on until two fit as many columns.
  // Needed by a quarter of the exact problems with structured gaps.
  RankedFit<S> restarted(RankedFit<S> fit, Index rank) {
    if (!steps_.restarts(rank, fit.exact) || is_exact_throughout(fit)) return fit;
    for (int start = 0; start < rank_tuning.most_fresh_starts && !steps_.context.stopped();
         ++start) {
      RankedFit<S> fresh = afresh(rank);
      const int order = compare_fits(fresh.state, fit.state, steps_.precision, 0);
      if (order > 0)
        fit = fresh.exact ? exact_.pruned(std::move(fresh)) : noisy_.pruned(std::move(fresh));
      if (order == 0 || !fit.exact || fit.rank() < rank) break;
    }
    return fit;
  }

  // Whether the gaps may leave the subspace open.
  bool is_in_doubt(const RankedFit<S>& fit) const {
    if (steps_.restarts(fit.rank(), fit.exact) || (steps_.is_weakly_linked() && fit.exact))
      return true;
    // Needed by noisy blocks that share fewer features than the rank: nothing else warns of them.
    return (fit.exact || fit.rank() <= kMostStrongRank) && has_structured_gaps(columns()) &&
           !is_chained(columns(), counted(fit), fit.rank(), fit.state.subspace.terms());
  }

  // A second start must then lead to the same one.
  RankedFit<S> confirmed(RankedFit<S> fit) {
    if (!can_restart(fit) || !is_in_doubt(fit)) return fit;
    if (steps_.is_spent()) {
      fit.state.status = Status::budget;
      return fit;
    }
    const Flags clean = counted(fit);
    const Subspace<S> like = fit.state.subspace;
    const RefineSettings settings =
        fit.exact ? steps_.settings(Stage::concluding) : noisy_.settings(Stage::concluding);
    const auto another = [&] {
      return steps_.refined(fresh_start(steps_.context, columns(), like, like.rank(), clean),
                            settings);
    };
    return steps_.measured(best_of_starts<S>(steps_.context, columns(), std::move(fit.state),
                                             another, steps_.precision, rank_tuning.same_optimum));
  }

  RankSteps<S>& steps_;
  const ExactSearch<S> exact_;
  NoisySearch<S> noisy_;
  const Subspace<S> seed_;
  int failed_trials_ = 0;  // at floors that come from ties
};

}  // namespace

template <class S>
SearchResult<S> search_rank(Context& context, WorkingSet<S>& working_set, const Seed<S>& start,
                            const RecoverOptions& options, double precision) {
  RankSteps<S> steps(context, working_set, options, precision);
  return RankSearch<S>(steps, start.subspace).run(start);
}

#define INSTANTIATE(S)                                                              \
  template SearchResult<S> search_rank<S>(Context&, WorkingSet<S>&, const Seed<S>&, \
                                          const RecoverOptions&, double);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
