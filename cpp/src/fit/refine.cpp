#include "fit/refine.hpp"

#include "fit/newton.hpp"
#include "fit/weights.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// The first sweep only learns the strengths, which the second is the first to use.
constexpr Index kLeastSweeps = 2;
// A column whose noise variance fell below this share of the last sweep's is still converging.
constexpr double kStillConverging = 0.9;
// Conjugate gradient iterations in a Newton step. Fewer make a shorter and safer step, so their
// number serves as a trust region.
constexpr Index kLeastNewtonSteps = 4, kMostNewtonSteps = 48, kHotNewtonSteps = 16;

template <class S>
class Refinement {
 public:
  Refinement(Context& context, const ColumnSet<S>& columns, Subspace<S> start,
             const RefineSettings& settings)
      : context_(context),
        columns_(columns),
        settings_(settings),
        terms_(start.rank() + start.centered()),
        pull_(Reals::Zero(columns.size())) {
    // A packed matrix for each column, and for each row in the total and in each thread's sum.
    const Index copies = 1 + std::min<Index>(context.pool.size(), columns.n_blocks());
    require_room(bytes_of<S>(packed_size(terms_ + 2), columns.size() + copies * columns.rows()),
                 "rank ", start.rank(), " with ", columns.rows(), " features and a sample of ",
                 columns.size(), " columns");
    state_.posterior.resize(start.rank(), columns.size());
    try_subspace(std::move(start));
  }

  Refined<S> run() {
    double progress = kInfinity;
    bool by_feature = settings_.by_feature;
    for (Index sweeps = 0, since = 0;; ++sweeps, ++since) {
      bool stalled = since >= kLeastSweeps && progress < settings_.least_progress &&
                     (progress > -settings_.least_progress || since > kLeastSweeps) &&
                     !(settings_.thorough && state_.lagging);
      if (stalled && by_feature && !is_hot()) {
        // The features' own floors guide the way, but a row with few clean columns would hold
        // back the end.
        stalled = by_feature = false;
        since = 1;
      }
      set_weights(by_feature);
      state_.converged = terms_ == 0 || (stalled && !is_hot());
      if (state_.converged || sweeps == settings_.max_iter || context_.stopped()) break;

      const double before = state_.misfit;
      const Reals noise_before = state_.posterior.noise;
      sweep();
      state_.lagging = has_lagging_row(noise_before);
      progress = before - state_.misfit;
      context_.report_iteration("refine", state_.subspace.rank(), std::exp(state_.misfit / 2));
    }
    return std::move(state_);
  }

 private:
  bool is_hot() const { return settings_.temperature > 0; }

  // On exact data a row that few columns observe can still be on its way when the mean misfit has
  // stopped falling. To stop then would make outliers of those columns.
  bool has_lagging_row(const Reals& noise_before) const {
    const Posterior<S>& posterior = state_.posterior;
    const auto converging = posterior.noise > square(settings_.precision) * posterior.size &&
                            posterior.noise < kStillConverging * noise_before &&
                            posterior.dof > kLeastDof;
    return state_.exact_share > 0.5 && converging.count() > terms_;
  }

  void try_subspace(Subspace<S> subspace) {
    state_.subspace = std::move(subspace);
    projectors_ = std::vector<Projector<S>>(context_.pool.size(), Projector<S>(state_.subspace));
    Posterior<S>& posterior = state_.posterior;
    columns_.for_each([&](const Block<S>& block, Index first, int worker) {
      infer(projectors_[worker], block, first, posterior);
    });

    double sum = 0, exact = 0, count = 0;
    for (Index j = 0; j < columns_.size(); ++j) {
      if (!posterior.is_informative(j) || posterior.size[j] == 0) continue;
      const double relative = posterior.noise[j] / posterior.size[j];
      sum += std::log(std::max(relative, square(settings_.tol)));
      exact += relative <= square(kRoundingMargin * settings_.precision);
      count += 1;
    }
    state_.misfit = count > 0 ? sum / count : 2 * std::log(settings_.tol);
    state_.exact_share = count > 0 ? exact / count : 1;
  }

  void set_weights(bool by_feature) {
    state_.weights = robust_weights(columns_, state_.subspace, state_.posterior, pull_,
                                    {settings_.precision, settings_.floor_quantile, by_feature});
    if (is_hot()) state_.weights = (state_.weights.inverse() + settings_.temperature).inverse();
  }

  SweepSums<S> normal_equations() {
    SweepSums<S> sums =
        columns_.sum(SweepSums<S>(columns_.rows(), terms_),
                     [&](SweepSums<S>& sum, const Block<S>& block, Index first, int worker) {
                       sum.add(projectors_[worker], block, first, state_.posterior, state_.weights);
                     });
    // A row that is wrong costs the columns that observe it their weight, yet only they can mend
    // it.
    const Indices starved = sums.starved_rows();
    if (starved.empty()) return sums;
    const Mat<S> zero = Mat<S>::Zero(sums.moment.size(), length(starved));
    const auto add = [&](Mat<S>& sum, const Block<S>& block, Index first, int) {
      sums.add_directly(block, first, state_.posterior, state_.weights, starved, sum);
    };
    sums.replace_rows(starved, columns_.sum(zero, add));
    return sums;
  }

  void sweep() {
    const SweepSums<S> sums = normal_equations();
    pull_ = influence(state_.posterior.regressors(0, columns_.size(), terms_), state_.weights,
                      unpack(sums.moment.data(), terms_));
    const Subspace<S> old = state_.subspace;
    const Mat<S> swept = solve_rows(context_.pool, old, sums);
    const bool coupled = (settings_.banded && old.rank() > 0) || columns_.reader().has_bases();
    if (!coupled || !take_newton_step(old, swept, sums)) {
      try_subspace(subspace_of_rows(old, swept, sums));
    }
  }

  bool take_newton_step(const Subspace<S>& old, const Mat<S>& swept, const SweepSums<S>& sums) {
    const double before = state_.misfit;
    const Mat<S> rows =
        newton_rows(columns_, old, state_.posterior, state_.weights, sums, swept, newton_steps_);
    try_subspace(subspace_of_rows(old, rows, sums));
    if (is_hot()) return true;  // heat raises the misfit on purpose
    const bool better = state_.misfit < before;
    newton_steps_ = std::clamp(better ? 2 * newton_steps_ : newton_steps_ / 4, kLeastNewtonSteps,
                               kMostNewtonSteps);
    return better;
  }

  Context& context_;
  const ColumnSet<S>& columns_;
  const RefineSettings settings_;
  const Index terms_;
  Refined<S> state_;
  std::vector<Projector<S>> projectors_;
  Reals pull_;  // each column's influence in the last sweep
  Index newton_steps_ = is_hot() ? kHotNewtonSteps : kLeastNewtonSteps;
};

}  // namespace

template <class S>
Refined<S> refine(Context& context, const ColumnSet<S>& columns, Subspace<S> start,
                  const RefineSettings& settings) {
  return Refinement<S>(context, columns, std::move(start), settings).run();
}

#define INSTANTIATE(S) \
  template Refined<S> refine<S>(Context&, const ColumnSet<S>&, Subspace<S>, const RefineSettings&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
