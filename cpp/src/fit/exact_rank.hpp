// The search for the rank of exact data. Every feature has the same noise, with no floor under it,
// and a fit is the better the more columns it makes exact. It knows nothing of noisy_rank.hpp.
//
//   const ExactSearch<S> exact(steps);
//   if (std::optional<RankedFit<S>> fit = exact.trial(start)) use(exact.trimmed(*fit));
#pragma once

#include "fit/rank_steps.hpp"

namespace robustmc::detail {

template <class S>
class ExactSearch {
 public:
  explicit ExactSearch(RankSteps<S>& steps) : steps_(steps) {}

  /// Refines and measures. The result need not be exact.
  RankedFit<S> fitted(const Subspace<S>& start, Stage stage) const;
  /// The same, and then drops directions until every one that is left is real.
  RankedFit<S> pruned(const Subspace<S>& start) const;
  RankedFit<S> pruned(RankedFit<S> fit) const;
  /// That, if it is exact. It gives up early on noisy data.
  std::optional<RankedFit<S>> trial(const Subspace<S>& start) const;
  /// A trial without the faint directions of a fit that is nearly exact, if it has any.
  std::optional<RankedFit<S>> trial_without_spare(const RankedFit<S>& fit) const;
  /// A trial with as many directions as the observations allow, if the fit lacks only a few.
  std::optional<RankedFit<S>> trial_with_every_direction(const RankedFit<S>& fit) const;

  /// Drops the last direction for as long as it only makes up for an error in the others.
  RankedFit<S> trimmed(RankedFit<S> fit) const;
  /// Moves the centre, within the subspace, to a mean of the clean columns.
  Refined<S> recentered(Refined<S> state) const;

  /// The features whose columns are exact less than half as often as columns are in general.
  Flags unfitted_features(const RankedFit<S>& fit) const;

 private:
  RankedFit<S> with_every_feature(RankedFit<S> fit) const;
  RankedFit<S> without_free_features(RankedFit<S> fit) const;
  Index count_exact(const Refined<S>& state) const {
    return state.posterior.exact(steps_.precision).count();
  }

  RankSteps<S>& steps_;
};

}  // namespace robustmc::detail
