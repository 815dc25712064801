// The steps of the search in rank.hpp. Each takes a fit, and returns it or a better one.
//
// They are of three kinds:
//
//   the usual step   refined_and_pruned, trimmed
//   for exact data   exact_or, with_every_feature, recentered
//   for long gaps    finds_weak_links, restarted, confirmed
//
//   RankSearch<S> search(context, sample, options, precision);
//   PrunedFit<S> fit = search.refined_and_pruned(start, Noise::by_feature);
#pragma once

#include "fit/directions.hpp"
#include "fit/rank.hpp"

namespace robustmc::detail {

/// A trial for exactness gives all features the same noise, with no floor. Any other fit gives each
/// its own.
enum class Noise { equal, by_feature };

/// A refined subspace whose every direction is real.
template <class S>
struct PrunedFit {
  Refined<S> state;
  Ordered<S> ordered;
  bool exact = false;

  Noise noise() const { return exact ? Noise::equal : Noise::by_feature; }
  Index rank() const { return state.subspace.rank(); }
};

template <class S>
Subspace<S> with_weak_prior(Subspace<S> subspace) {
  subspace.strength.setConstant(first_strength(subspace.rows()));
  return subspace;
}

/// The sample grows with the rank that is tried.
template <class S>
class RankSearch {
 public:
  RankSearch(Context& context, Sample<S>& sample, const RecoverOptions& options, double precision)
      : context_(context),
        sample_(sample),
        options_(options),
        precision_(precision),
        budget_(budget_for(sample.matrix())) {}

  /// Whether the budget is spent. The search must then conclude with the directions that it has.
  bool is_spent() const { return budget_.is_spent(); }

  /// Empty unless some step gave the features their own noise.
  const std::optional<NoiseLimits>& known_limits() const { return limits_; }

  RefineSettings settings(Noise noise, double least_gain);

  /// Whether a fit of this rank needs fresh starts: the gaps link the features weakly, and the
  /// starts can be afforded.
  bool restarts(Index rank, bool exact) const;

  /// `refine` on the sample, charged to the budget.
  Refined<S> refined(const Subspace<S>& start, RefineSettings settings);

  /// The fit without its last direction, if a likelihood-ratio test finds it as good. A direction
  /// can remove a large share and still fail that, by modelling one feature's noise or an error of
  /// the other directions. Only such a suspect is tested, unless it is `doubted`.
  std::optional<Refined<S>> without_needless(const PrunedFit<S>& now, bool doubted = false);

  /// With its directions in order, and tested for exactness.
  PrunedFit<S> measured(Refined<S> state) const;

  /// Drops the last direction for as long as it is needless.
  PrunedFit<S> trimmed(PrunedFit<S> now);

  /// Refines and prunes. Data whose residuals fall below the least noise of its features is tried
  /// as exact.
  PrunedFit<S> refined_and_pruned(const Subspace<S>& start, Noise noise);

  /// Tries the fit as exact, if `refined_and_pruned` put that off because a like trial had just
  /// failed.
  PrunedFit<S> with_postponed_trial(PrunedFit<S> now);

  /// What `start` leads to under equal noise, if that is exact.
  PrunedFit<S> exact_or(const Subspace<S>& start, PrunedFit<S> otherwise);

  /// True once, when the gaps first show that they link the features weakly: sweeps converge
  /// slowly, or the fit holds only in stretches of the features. From then on, fits are started
  /// afresh.
  bool finds_weak_links(const PrunedFit<S>& now);

  /// The better of `now` and a fresh start. A fit can be exact in one stretch of the features and
  /// wrong in the rest, so for exact data starts go on until two fit as many columns.
  PrunedFit<S> restarted(PrunedFit<S> now, const Subspace<S>& like, Index rank);

  /// Where the gaps may not determine the subspace, a second start must lead to the same one.
  PrunedFit<S> confirmed(PrunedFit<S> now);

  /// Mends the rows that an exact fit has wrong. Only the columns that lack such a feature are
  /// exact. They take all the weight, so no sweep corrects its row. Here that feature is given a
  /// large noise for one refinement: the clean columns that observe it then get their weight back.
  PrunedFit<S> with_every_feature(PrunedFit<S> now);

  /// Moves an exact fit's centre, within the subspace, to a mean of the clean columns. Heavy tails
  /// draw it onto any repeated column, and beside a centre of zero no rounding would be small.
  Refined<S> recentered(Refined<S> state);

 private:
  static Budget budget_for(const WholeMatrix<S>& matrix);
  // Columns with bases of their own have no features in common, and so no noise for each.
  const NoiseLimits* limits(Noise noise);
  Index count_exact(const Refined<S>& state) const {
    return state.posterior.exact(precision_).count();
  }
  // Those whose columns are exact less than half as often as columns are in general.
  Flags unfitted_features(const PrunedFit<S>& now) const;
  // A direction that is one feature's alone makes up for any error in that feature's row, so the
  // fit is exact without ever learning it. Such directions go, if as many columns fit without them.
  PrunedFit<S> without_free_features(PrunedFit<S> now);
  // Drops directions, and refines again, until every one that is left is real.
  PrunedFit<S> pruned(Refined<S> state, Noise noise);
  // Least squares needs observations to spare, or there is nothing to start afresh from.
  static bool can_restart(const PrunedFit<S>& now);
  PrunedFit<S> afresh(const Subspace<S>& like, Index rank);

  Context& context_;
  Sample<S>& sample_;
  const RecoverOptions& options_;
  const double precision_;
  Budget budget_;
  bool weakly_linked_ = false, trial_postponed_ = false;
  Index failed_trial_rank_ = 0;
  double gain_ratio_ = 1;              // the most of any refinement
  std::optional<NoiseLimits> limits_;  // found when first needed: exact data may never ask
};

}  // namespace robustmc::detail
