// Lowers the objective of model/objective.hpp at a fixed rank.
//
// This is EM for a factor model with Student t samples (Liu and Rubin 1995), with adaptive
// over-relaxation (Salakhutdinov and Roweis 2003, algorithm 1). One iteration is a sweep:
//
//   E step   each column's posterior coefficients, and its weight     model/posterior.hpp
//   M step   each row of the subspace                                 sweep.hpp
//            each feature's noise                                     feature_noise.hpp
//
// Two other steps for the rows take over where they are quicker: even_sweeps.hpp where the gaps are
// scattered and the rank is high, and projection.hpp where the gaps come in long runs.
//
//   Refined<S> state = refine(context, columns, start, {tol, max_iter, least_gain});
#pragma once

#include "fit/feature_noise.hpp"
#include "runtime/context.hpp"

namespace robustmc::detail {

/// The smallest share of the columns that can be the clean ones.
constexpr double kLeastCleanShare = 0.1;

/// Directions beyond this many are weak: each costs more, and hardly moves the others.
constexpr Index kMostStrongRank = 8;

/// What a search may still spend, in observed entries times unknowns of a row, for each pass.
class Budget {
 public:
  explicit Budget(double work) : left_(work) {}
  void spend(double work) { left_ -= work; }
  bool is_spent() const { return left_ <= 0; }

 private:
  double left_;
};

struct RefineSettings {
  double tol = 0;  ///< A relative residual below this is not refined further.
  Index max_iter = 0;
  /// Converged: the objective fell by less than this for each observed entry.
  double least_gain = 0;
  /// Plain sweeps are known to be slow, so variable projection need not wait to see it.
  bool weakly_linked = false;
  /// If given, each feature has a noise of its own within these. If not, the whitening is kept.
  const NoiseLimits* limits = nullptr;
  /// If not empty, only these columns count.
  Flags counted = {};
  /// The tails. By default they are as heavy as the least share of clean columns needs.
  std::optional<double> nu = {};
  /// If not empty, the floors of the noise start from these, so that objectives can be compared.
  Reals floors = {};
  /// If given, it is charged for each step. Once it is spent, only plain sweeps are taken.
  Budget* budget = nullptr;
};

/// A subspace, and how the columns that it was refined on fit it.
template <class S>
struct Refined {
  Subspace<S> subspace;
  Posterior<S> posterior;
  Objective objective{};
  double level = 0;   ///< The variance of the noise, in whitened units.
  double value = 0;   ///< Of the objective, for each observed entry.
  Reals floors = {};  ///< Of each feature's noise, if it has one of its own. They only ever fall.
  double noisy_share = 1;  ///< See NoiseStep.
  double gain_ratio = 1;   ///< The most that variable projection promised over a plain sweep.
  Status status = Status::converged;

  Reals weights() const { return objective.weights(posterior, {level, level}); }
  Factors<S> factors() const { return subspace.factors(level); }
};

/// Each sweep tries an over-relaxed step, and then the EM step, which cannot raise the objective.
/// Once sweeps converge slowly, the over-relaxed steps are those of variable projection. A step
/// that does not lower it is rejected, so the result is the best state that was met.
template <class S>
Refined<S> refine(Context& context, const ColumnSet<S>& columns, Subspace<S> start,
                  const RefineSettings& settings);

}  // namespace robustmc::detail
