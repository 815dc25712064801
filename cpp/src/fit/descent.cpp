#include "fit/descent.hpp"

namespace robustmc::detail {
namespace {

// A column whose misfit fell below this share of the last iteration's is still converging.
constexpr double kStillConverging = 0.9;

// The geometric mean of the columns' residuals, each over the column's size.
double relative_residual(const Distances& distances, double tol) {
  const Flags judged = distances.judged();
  if (!judged.any()) return tol;
  const Reals squares = distances.noise() * distances.observed / distances.energy;
  return std::exp(judged.select(squares.max(square(tol)), 1).log().sum() /
                  static_cast<double>(2 * judged.count()));
}

}  // namespace

template <class S>
bool Descent<S>::follow(StepStrategy<S>& strategy) {
  while (!is_over()) {
    const Outcome outcome = iterate(strategy);
    ++iterations_;
    last_gain_ = outcome.gain;
    report();
    if (!strategy.serves_on(best_, outcome)) return true;
  }
  return false;
}

template <class S>
void Descent<S>::accept_if_exact() {
  const Distances& distances = best_.posterior;
  if (!distances.is_mostly_exact(rule_.tol) ||
      (distances.exact(kNearlyExact) && !distances.exact(kDoublePrecision / kRoundingMargin)).any())
    return;
  ending_ = Status::converged;
  report();
}

template <class S>
Outcome Descent<S>::iterate(StepStrategy<S>& strategy) {
  Outcome outcome;
  while (std::optional<Refined<S>> next = strategy.propose(best_, {outcome.rejected, last_gain_})) {
    outcome.gain = best_.value - next->value;
    if (outcome.gain > 0) {
      if (has_converged(*next)) ending_ = Status::converged;
      best_ = std::move(*next);
      return outcome;
    }
    ++outcome.rejected;
  }
  ending_ = status_without_a_step(outcome.gain);
  return outcome;
}

// The gain says little of exact data. Once its columns fit to `tol` there is nothing more to have,
// and while a few are on their way, to stop would make outliers of them.
template <class S>
bool Descent<S>::has_converged(const Refined<S>& next) const {
  const Distances &before = best_.posterior, &after = next.posterior;
  if (!after.is_mostly_exact(rule_.tol)) return best_.value - next.value < rule_.least_gain;
  const Flags inexact = after.judged() && !after.exact(rule_.tol);
  return !(inexact && after.misfit < kStillConverging * before.misfit).any();
}

// A step that loses no more than a converged one may gain has only met rounding.
template <class S>
Status Descent<S>::status_without_a_step(double gain) const {
  const bool flat = gain > -rule_.least_gain || best_.posterior.is_mostly_exact(rule_.tol);
  return flat ? Status::converged : Status::stalled;
}

template <class S>
void Descent<S>::report() const {
  context_.report_iteration("refine", best_.subspace.rank(),
                            relative_residual(best_.posterior, rule_.tol), best_.value);
}

template <class S>
Refined<S> Descent<S>::result() && {
  best_.status = ending_.value_or(Status::max_iter);
  return std::move(best_);
}

#define INSTANTIATE(S) template class Descent<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
