#include "fit/refine.hpp"

#include "fit/even_sweeps.hpp"
#include "fit/features.hpp"
#include "fit/projection.hpp"
#include "fit/rank_rules.hpp"
#include "runtime/memory.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct RefineTuning {
  // Sweeps converge slowly if one gains less than the first for each entry, yet more than the
  // second share of the last.
  Tunable<double> slow_gain{"refine.slow_gain", 0.5};
  Tunable<double> slow_share{"refine.slow_share", 0.5};
  // With this share observed it is not the gaps that hold them back.
  Tunable<double> well_observed{"refine.well_observed", 0.9};
  // A step of variable projection costs several sweeps, so it has to promise this many times as
  // much.
  Tunable<double> least_advantage{"refine.least_advantage", 2};
  // Among weak directions it takes at most so many passes.
  Tunable<Index> most_weak_passes{"refine.most_weak_passes", 24};
} refine_tuning;

// The damping of variable projection starts at the first, and stays between the other two.
constexpr double kFirstDamping = 1e-3, kLeastDamping = 1e-9, kMostDamping = 0.1;

template <class S>
class SweepsUntilSlow : public Sweeps<S> {
 public:
  using Sweeps<S>::Sweeps;

  bool serves_on(const Refined<S>&, const Outcome& outcome) override {
    const double before = std::exchange(last_gain_, outcome.gain);
    return !(outcome.gain < refine_tuning.slow_gain &&
             outcome.gain > refine_tuning.slow_share * before);
  }

 private:
  double last_gain_ = kInfinity;
};

// Sweeps whose over-relaxed step is one of variable projection, for as long as the budget lasts.
template <class S>
class ProjectionSteps : public Sweeps<S> {
 public:
  ProjectionSteps(const ColumnSet<S>& columns, const RefineSettings& settings,
                  Index most_passes = kMostGradientIterations)
      : Sweeps<S>(columns, settings), most_passes_(most_passes) {}

  bool serves_on(const Refined<S>&, const Outcome& outcome) override {
    damping_ = std::min(kMostDamping, next_damping(damping_, outcome.rejected > 0, kLeastDamping));
    return !is_spent(this->settings());
  }

  static bool is_spent(const RefineSettings& settings) {
    return settings.budget && settings.budget->is_spent();
  }
  double most_advantage() const { return most_advantage_; }

 protected:
  // Of the last step.
  double advantage_ = 1, passes_ = 0;

 private:
  Mat<S> new_rows(const Refined<S>& from, const Reals& weights, const SweepSums<S>& sums,
                  Stride stride) override {
    if (stride == Stride::plain) return Sweeps<S>::new_rows(from, weights, sums, stride);
    Projection<S> projection(this->columns(), from.subspace, from.posterior, weights, sums);
    const Mat<S> change = projection.step({damping_, 0}, factored_, most_passes_);
    passes_ = projection.passes();
    advantage_ = projection.advantage(change);
    most_advantage_ = std::max(most_advantage_, advantage_);
    this->spend(from, passes_);
    return current_rows(from.subspace) + change;
  }

  const Index most_passes_;
  double damping_ = kFirstDamping, most_advantage_ = 1;
  bool factored_ = false;
};

// The same while it pays. Among weak directions a step is cut short, and must promise as much as
// the sweeps that its passes would buy. Needed by windows of gaps, whose weak links may show only
// there.
template <class S>
class ProjectionWhileItPays : public ProjectionSteps<S> {
 public:
  ProjectionWhileItPays(const ColumnSet<S>& columns, const RefineSettings& settings, Index rank)
      : ProjectionSteps<S>(
            columns, settings,
            rank > kMostStrongRank ? refine_tuning.most_weak_passes() : kMostGradientIterations) {}

  bool serves_on(const Refined<S>& state, const Outcome& outcome) override {
    const double cost =
        state.subspace.rank() > kMostStrongRank ? this->passes_ / kPassesPerSweep : 0;
    return ProjectionSteps<S>::serves_on(state, outcome) &&
           this->advantage_ > std::max(refine_tuning.least_advantage(), cost);
  }
};

// Whether the gaps may be what makes sweeps slow, at a rank where variable projection is
// affordable.
template <class S>
bool projection_may_pay(const ColumnSet<S>& columns, const Refined<S>& state,
                        const RefineSettings& settings) {
  const Index rank = state.subspace.rank();
  const Reals& observed = state.posterior.observed;
  const auto entries = static_cast<double>((state.counts > 0).count() * (observed > 0).count());
  if (rank == 0 || rank > rank_rule_tuning.fading_rank || ProjectionSteps<S>::is_spent(settings) ||
      observed.sum() >= refine_tuning.well_observed * entries)
    return false;
  // Beside exact columns the others have next to no weight, and so converge slowly whatever the
  // gaps. Needed by a union of exact subspaces: half of the time it would lose a small one.
  return !state.posterior.exact(settings.tol).any() || has_structured_gaps(columns);
}

// A packed matrix for each column in two states, and for each row in the total and in each thread's
// sum. Even sweeps need far less, but may give way.
template <class S>
void require_sweep_room(const ColumnSet<S>& columns, const Subspace<S>& start) {
  const Index copies = 1 + std::min<Index>(columns.pool().size(), columns.n_blocks());
  require_room(
      bytes_of<S>(packed_size(start.terms() + 2), 2 * columns.size() + copies * columns.rows()),
      "rank ", start.rank(), " with ", columns.rows(), " features and a working set of ",
      columns.size(), " columns");
}

// Returns the most that variable projection promised over a sweep, if it was tried.
template <class S>
double sweep_and_project(Descent<S>& descent, const ColumnSet<S>& columns,
                         const RefineSettings& settings) {
  const Index rank = descent.state().subspace.rank();
  if (settings.weakly_linked && rank > 0) {
    ProjectionSteps<S> projection(columns, settings);
    descent.follow(projection);
    return projection.most_advantage();
  }
  SweepsUntilSlow<S> sweeps(columns, settings);
  descent.follow(sweeps);
  if (descent.is_over() || !projection_may_pay(columns, descent.state(), settings)) return 1;
  ProjectionWhileItPays<S> projection(columns, settings, rank);
  descent.follow(projection);
  return projection.most_advantage();
}

}  // namespace

template <class S>
Refined<S> refine(Context& context, const ColumnSet<S>& columns, Subspace<S> start,
                  const RefineSettings& settings, const Mat<S>& guess) {
  require_sweep_room(columns, start);
  Sweeps<S> sweeps(columns, settings);
  if (start.terms() == 0 && !settings.limits) return sweeps.start(std::move(start));

  if (settings.max_iter > 0 && EvenSweeps<S>::suit(columns, start.terms(), settings)) {
    EvenSweeps<S> even(columns, settings, guess);
    Descent<S> descent(context, settings, even.start(std::move(start)));
    if (settings.may_be_exact) descent.accept_if_exact();
    if (!descent.follow(even)) return std::move(descent).result();
    // Their posterior is approximate, so its values cannot be compared with those of exact sweeps.
    start = descent.state().subspace;
  }

  Descent<S> descent(context, settings, sweeps.start(std::move(start)));
  if (settings.may_be_exact) descent.accept_if_exact();
  const double advantage = sweep_and_project(descent, columns, settings);
  descent.follow(sweeps);
  Refined<S> best = std::move(descent).result();
  best.projection_advantage = advantage;
  return best;
}

template <class S>
Refined<S> evaluate(const ColumnSet<S>& columns, Subspace<S> subspace, double tol) {
  require_sweep_room(columns, subspace);
  RefineSettings settings;
  settings.tol = tol;
  return Sweeps<S>(columns, settings).start(std::move(subspace));
}

#define INSTANTIATE(S)                                                                             \
  template Refined<S> refine<S>(Context&, const ColumnSet<S>&, Subspace<S>, const RefineSettings&, \
                                const Mat<S>&);                                                    \
  template Refined<S> evaluate<S>(const ColumnSet<S>&, Subspace<S>, double);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
