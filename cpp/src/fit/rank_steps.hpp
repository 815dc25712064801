// What the search for an exact rank and that for a noisy one share: the columns, the budget, and
// the steps that add, refine and measure directions whatever the noise is.
//
//   RankSteps<S> steps(context, working_set, options, precision);
//   RankedFit<S> fit = steps.measured(steps.refined(start, steps.settings(Stage::searching)));
#pragma once

#include "fit/directions.hpp"
#include "fit/rank.hpp"

namespace robustmc::detail {

/// Each round may add at least this many directions. It takes no more than one in this many of the
/// dimensions left, since the rest must tell the features' noise.
constexpr Index kLeastGrowth = 4;

/// While the rank is open a refinement may be rough and short. One that is kept must converge.
enum class Stage { searching, concluding };

/// A refined subspace, and what each of its directions is worth.
template <class S>
struct RankedFit {
  Refined<S> state;
  Ordered<S> ordered;
  bool exact = false;

  Index rank() const { return state.subspace.rank(); }
};

template <class S>
Subspace<S> with_weak_prior(Subspace<S> subspace) {
  subspace.strength.setConstant(first_strength(subspace.rows()));
  return subspace;
}

template <class S>
class RankSteps {
 public:
  RankSteps(Context& call, WorkingSet<S>& drawn, const RecoverOptions& given, double rounding);

  Context& context;
  WorkingSet<S>& working_set;  ///< It grows with the rank that is tried.
  const RecoverOptions& options;
  const double precision;

  /// Whether the budget is spent. The search must then conclude with the directions that it has.
  bool is_spent() const { return budget_.is_spent(); }

  /// The observations of each feature in the whole matrix.
  double coverage() const;
  /// The highest rank that those determine, and that is worth trying beside a given one.
  Index most_rank() const;
  /// Draws enough columns for this rank.
  void cover(Index rank);

  /// Whether the gaps were found to link the features weakly, which gives the objective many
  /// optima.
  bool is_weakly_linked() const { return weakly_linked_; }
  void set_weakly_linked() { weakly_linked_ = true; }
  /// Whether a fit of this rank then gets fresh starts: they must be affordable too.
  bool restarts(Index rank, bool exact) const;

  /// With the same noise in every feature.
  RefineSettings settings(Stage stage) const;
  /// `refine` on the drawn columns, charged to the budget.
  Refined<S> refined(const Subspace<S>& start, RefineSettings settings, const Mat<S>& guess = {});
  /// With its directions in order. Under equal noise it is tested for exactness too.
  RankedFit<S> measured(Refined<S> state) const;

  /// With between `least` and `most` more directions.
  Subspace<S> extended(const Refined<S>& state, Index least, Index most);
  /// The leading directions of the fit, or all of them and some more.
  Subspace<S> at_rank(const RankedFit<S>& fit, Index rank);
  /// The leading directions that chance does not explain. Empty if it explains none.
  std::optional<Subspace<S>> without_chance(const RankedFit<S>& fit) const;

  /// The most that the fit's last direction would lower its value by, if that were pure noise.
  double chance_gain_of_last(const RankedFit<S>& fit) const;
  /// Settings under which a fit without that direction has a value to compare with this one's.
  RefineSettings comparable_settings(const RankedFit<S>& fit) const;

 private:
  Budget budget_;
  bool weakly_linked_ = false;
};

}  // namespace robustmc::detail
