// The one loop that lowers an objective at a fixed rank. A strategy proposes each step, and the
// loop accepts or rejects it, so the result is the best state that was met.
//
//   Descent<S> descent(context, rule, start);
//   descent.follow(strategy);   // until the rule says to stop, or the strategy gives way
//   descent.follow(another);    // does nothing if it was the rule
//   Refined<S> best = std::move(descent).result();
#pragma once

#include "model/posterior.hpp"
#include "runtime/context.hpp"

namespace robustmc::detail {

/// A refinement whose result is kept has converged once it gains less than this for each entry.
constexpr double kFinalGain = 1e-3;

/// A relative residual below this is more likely on its way to rounding than noise.
constexpr double kNearlyExact = 1e-4;

struct StoppingRule {
  double tol = kEpsilon;  ///< A relative residual below this is not refined further.
  Index max_iter = 0;
  double least_gain = kFinalGain;  ///< Converged: the value fell by less than this.
};

/// A subspace, and how the columns that it was refined on fit it.
template <class S>
struct Refined {
  Subspace<S> subspace;
  Posterior<S> posterior;
  Objective objective{};
  double noise_variance = 0;  ///< In whitened units.
  double value = 0;           ///< Of the objective, for each observed entry.
  Reals counts = {};          ///< How often the columns that take part observe each feature.
  Reals floors = {};  ///< Of each feature's noise, if it has one of its own. They only ever fall.
  double noisy_share = 1;           ///< See NoiseStep.
  double projection_advantage = 1;  ///< The most that variable projection promised over a sweep.
  Status status = Status::converged;

  Reals weights() const { return objective.weights(posterior, {noise_variance, noise_variance}); }
  Factors<S> factors() const { return subspace.factors(noise_variance); }
};

/// What is known when a step is asked for.
struct Attempt {
  int rejected = 0;      ///< The steps from this state that did not lower the objective.
  double last_gain = 0;  ///< Of the iteration before.
};

/// How an iteration went.
struct Outcome {
  int rejected = 0;
  double gain = 0;  ///< Of the last step that was proposed. It was accepted if this is positive.
};

template <class S>
class StepStrategy {
 public:
  virtual ~StepStrategy() = default;

  /// The state one step on: a shorter step after each that was rejected, until there is none.
  virtual std::optional<Refined<S>> propose(const Refined<S>& from, const Attempt& attempt) = 0;

  /// Hears how an iteration went. False if another strategy should take over from `state`.
  virtual bool serves_on(const Refined<S>& /*state*/, const Outcome&) { return true; }
};

template <class S>
class Descent {
 public:
  Descent(Context& context, const StoppingRule& rule, Refined<S> start)
      : context_(context), rule_(rule), best_(std::move(start)) {}

  /// True if it ended because the strategy gave way.
  bool follow(StepStrategy<S>& strategy);

  /// Ends at once if the columns fit to the rule's `tol`, and no other is near to that.
  void accept_if_exact();

  bool is_over() const { return ending_ || iterations_ >= rule_.max_iter || context_.stopped(); }
  const Refined<S>& state() const { return best_; }
  Refined<S> result() &&;

 private:
  Outcome iterate(StepStrategy<S>& strategy);
  bool has_converged(const Refined<S>& next) const;
  Status status_without_a_step(double gain) const;
  void report() const;

  Context& context_;
  const StoppingRule rule_;
  Refined<S> best_;
  Index iterations_ = 0;
  double last_gain_ = 0;
  std::optional<Status> ending_;
};

}  // namespace robustmc::detail
