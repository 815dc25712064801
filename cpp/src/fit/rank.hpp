// Finds the rank, and the subspace at that rank, by forward selection with backward elimination:
//
//   1. Add the leading axes of the residuals, at most as many as there are (directions.hpp).
//   2. Refine (refine.hpp).
//   3. Drop the directions that remove no more of the residuals than chance would (rank_rules.hpp).
//   4. Repeat while the rank grows and the budget lasts. Then refine once more, to convergence.
//
// This file has the loop. Exact fits take their steps from exact_rank.hpp and noisy ones from
// noisy_rank.hpp; rank_steps.hpp has what they share.
//
//   SearchResult<S> found = search_rank(context, working_set, seed, options, precision);
#pragma once

#include "convex/seed.hpp"
#include "fit/refine.hpp"
#include "input/working_set.hpp"

namespace robustmc::detail {

/// The observations per feature that the search starts with. Exact data needs far fewer; this many
/// still show a subspace that only a twentieth of the columns lie in.
constexpr double kFirstCoverage = 200;

/// The subspace that the working set shows. `scoring` is refined on the working set as it finally
/// stands.
template <class S>
struct SearchResult {
  Refined<S> scoring;     ///< With the directions that stand out, or as many as were asked for.
  Subspace<S> full_rank;  ///< With every direction that is not chance; rank 0 if there are no more.
  bool exact = false;
  bool weakly_linked = false;         ///< Plain sweeps converge slowly on these gaps.
  std::optional<NoiseLimits> limits;  ///< If the features may differ in noise.
  std::vector<double> spectrum;
};

/// `precision` is the relative residual that is rounding.
template <class S>
SearchResult<S> search_rank(Context& context, WorkingSet<S>& working_set, const Seed<S>& start,
                            const RecoverOptions& options, double precision);

}  // namespace robustmc::detail
