#include "fit/refine.hpp"

#include "fit/even_sweeps.hpp"
#include "fit/features.hpp"
#include "fit/projection.hpp"
#include "fit/rank_rules.hpp"
#include "input/convert.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// Columns that fit exactly prove something if their degrees of freedom outnumber the parameters
// fitted to them by this factor. The tails are too light for fewer to take all the weight.
constexpr double kOverdetermined = 1.5;
// The most that the share of clean columns is taken to be when the tails are chosen, so that the
// rest can always be outliers.
constexpr double kMostCleanShare = 0.75;
// Sweeps converge slowly if one gains less than this for each entry, yet more than this share of
// the last.
constexpr double kSlowGain = 0.5, kSlowShare = 0.5;
// With this share observed it is not the gaps that hold them back.
constexpr double kWellObserved = 0.9;
// A step of variable projection costs several sweeps, so it has to promise this many times as much.
constexpr double kLeastAdvantage = 2;
// Among weak directions, unless the gaps are known to link the features weakly, it takes at most so
// many passes, and must promise what as many sweeps would cost.
constexpr Index kMostWeakPasses = 24;
// A sweep costs about this many such passes.
constexpr double kPassesPerSweep = 3;
// Its damping starts at the first, and stays between the other two.
constexpr double kFirstDamping = 1e-3, kLeastDamping = 1e-9, kMostDamping = 0.1;

// While the objective falls by this much for each entry, the residuals are not yet the noise, and
// the features need not be told apart.
constexpr double kRacingGain = 2;
// A column whose misfit fell below this share of the last sweep's is still converging.
constexpr double kStillConverging = 0.9;
// Exact sweeps take over from even ones that gain less than the first, at relative residuals below
// the second.
constexpr double kSlowEvenGain = 0.2, kNearlyExact = 1e-4;
// Under equal noise a row that lags holds even sweeps back, and may get a direction of its own. So
// they serve only from this many terms, and only while no row has this much leverage.
constexpr Index kLeastEvenTerms = 12;
constexpr double kMostEvenLeverage = 0.5;

// Whether the over-relaxed steps are those of variable projection, and how the last one went.
struct Projecting {
  bool on = false, tried = false, factored = false;
  double damping = kFirstDamping;
  double advantage = 1;
  Index most_passes = kMostGradientIterations;
  double passes = 0;
};

// The objective on some columns, and the steps that lower it.
template <class S>
class Problem {
 public:
  Problem(const ColumnSet<S>& columns, const RefineSettings& settings, bool even)
      : columns_(columns), settings_(settings) {
    if (even) even_.emplace(columns, settings.counted);
  }

  // Also fixes what the objective holds constant: the tails, and the count of each feature.
  Refined<S> start(Subspace<S> subspace) {
    Posterior<S> posterior = even_ ? even_->infer(subspace) : posterior_of(subspace);
    const Flags counted = posterior.observed > 0;
    counts_ = count_features(columns_, counted);
    const Index rank = subspace.rank();
    const double observed = posterior.observed.sum() / std::max<double>(1, counted.count());
    const double dof = (posterior.observed - static_cast<double>(rank)).max(0).sum();
    const double share = kOverdetermined * subspace.parameters((counts_ > 0).count()) / (dof + 1);
    const double nu =
        Objective::nu_for(std::clamp(share, kLeastCleanShare, kMostCleanShare), observed, rank);
    objective_ = {settings_.nu.value_or(nu), settings_.tol};
    Reals floors = settings_.floors;
    if (settings_.limits && floors.size() == 0)
      floors =
          settings_.limits->floors(subspace.row_factors(), objective_.best_level(posterior, 0));
    return state_of(std::move(subspace), std::move(posterior), std::move(floors));
  }

  bool has_many_gaps(const Distances& distances) const {
    return distances.observed.sum() <
           kWellObserved *
               static_cast<double>((counts_ > 0).count() * (distances.observed > 0).count());
  }

  Refined<S> step(const Refined<S>& state, bool over_relaxed, Projecting& projecting,
                  bool by_feature) const {
    const Subspace<S>& old = state.subspace;
    const Posterior<S>& posterior = state.posterior;
    Reals floors = state.floors;
    if (settings_.limits)
      floors = floors.min(settings_.limits->floors(old.row_factors(), state.level));
    const Levels levels = over_relaxed ? objective_.over_relaxed_levels(posterior, state.level,
                                                                        least_level(old, floors))
                                       : Levels{state.level, state.level};
    Reals weights = objective_.weights(posterior, levels);
    if (even_ && over_relaxed) weights = spread_weights(posterior, weights);
    const auto [rows, sums, by_features] =
        even_
            ? even_->step_rows(old, posterior, weights, by_feature)
            : step_rows(old, posterior, weights, over_relaxed ? &projecting : nullptr, by_feature);
    NoiseStep noise;
    if (by_feature) {
      noise = noise_step(by_features, floors * old.row_factors().square() / levels.noise,
                         old.terms(), over_relaxed);
    } else {
      noise.factors.setConstant(
          old.rows(), noise_factor((weights * objective_.misfits(posterior)).sum(),
                                   posterior.used.sum(), posterior.observed.sum(), over_relaxed));
    }
    Subspace<S> next = subspace_of_rows(old, rows, sums, noise.factors);
    Posterior<S> inferred = even_ ? even_->infer(next, old, rows, posterior) : posterior_of(next);
    return state_of(std::move(next), std::move(inferred), std::move(floors), noise.noisy_share);
  }

 private:
  RowStep<S> step_rows(const Subspace<S>& old, const Posterior<S>& posterior, const Reals& weights,
                       Projecting* projecting, bool by_feature) const {
    SweepSums<S> sums = sweep_sums(columns_, old, posterior, weights);
    const bool projects = projecting && projecting->on;
    Mat<S> rows = projects ? current_rows(old) : solve_rows(columns_.pool(), old, sums);
    if (projects) {
      Projection<S> projection(columns_, old, posterior, weights, sums);
      const Mat<S> change =
          projection.step({projecting->damping, 0}, projecting->factored, projecting->most_passes);
      projecting->passes = projection.passes();
      projecting->advantage = projection.advantage(change);
      rows += change;
    } else if (columns_.reader().has_bases()) {
      // The sums give each row only its mean share of a column. This step allows for the whole.
      const double share = counts_.mean() / sums.count;
      rows = share * rows + (1 - share) * current_rows(old);
    }
    return {std::move(rows), std::move(sums),
            by_feature ? noise_sums(columns_, old, posterior, weights) : NoiseSums{}};
  }

  Posterior<S> posterior_of(const Subspace<S>& subspace) const {
    Posterior<S> posterior = infer(columns_, subspace);
    for (Index j = 0; j < settings_.counted.size(); ++j) {
      if (!settings_.counted[j]) posterior.leave_out(j);
    }
    return posterior;
  }

  static double least_level(const Subspace<S>& subspace, const Reals& floors) {
    return floors.size() ? (floors * subspace.row_factors().square()).maxCoeff() : 0;
  }

  Refined<S> state_of(Subspace<S> subspace, Posterior<S> posterior, Reals floors,
                      double noisy_share = 1) const {
    const double level = objective_.best_level(posterior, least_level(subspace, floors));
    double value = objective_.value(posterior, level);
    if (subspace.whitening.size()) value -= 2 * (counts_ * subspace.whitening.log()).sum();
    value /= std::max(1.0, posterior.observed.sum());
    return {std::move(subspace), std::move(posterior), objective_, level, value,
            std::move(floors),   noisy_share};
  }

  const ColumnSet<S>& columns_;
  const RefineSettings& settings_;
  Objective objective_{};
  Reals counts_;
  std::optional<EvenSweeps<S>> even_;
};

// The geometric mean of the columns' residuals, each over the column's size.
double relative_residual(const Distances& distances, double tol) {
  const Flags judged = distances.judged();
  if (!judged.any()) return tol;
  const Reals squares = distances.noise() * distances.observed / distances.energy;
  return std::exp(judged.select(squares.max(square(tol)), 1).log().sum() /
                  static_cast<double>(2 * judged.count()));
}

// The gain says little of exact data. Once its columns fit to `tol` there is nothing more to have,
// and while a few are on their way, to stop would make outliers of them.
bool is_on_the_way(const Distances& before, const Distances& after, double tol) {
  return (after.judged() && !after.exact(tol) && after.misfit < kStillConverging * before.misfit)
      .any();
}

// Slow progress this near to exactness would pass for noise.
bool is_nearly_exact(const Distances& distances, double tol) {
  const double few = kLeastCleanShare * static_cast<double>(distances.judged().count());
  return static_cast<double>((distances.exact(kNearlyExact) && !distances.exact(tol)).count()) >
         few;
}

template <class S>
Refined<S> sweep_until_level(Context& context, const ColumnSet<S>& columns, Subspace<S> start,
                             const RefineSettings& settings, bool even) {
  // A packed matrix for each column in two states, and for each row in the total and in each
  // thread's sum. Even sweeps need far less, but may hand over.
  const Index copies = 1 + std::min<Index>(context.pool.size(), columns.n_blocks());
  require_room(
      bytes_of<S>(packed_size(start.terms() + 2), 2 * columns.size() + copies * columns.rows()),
      "rank ", start.rank(), " with ", columns.rows(), " features and a sample of ", columns.size(),
      " columns");
  Problem<S> problem(columns, settings, even);
  Refined<S> best = problem.start(std::move(start));
  if (best.subspace.terms() == 0 && !settings.limits) return best;

  Projecting projecting;
  projecting.tried = even || best.subspace.rank() > kFadingRank;  // it would cost too much to try
  const bool always =
      columns.reader().has_bases() || (settings.weakly_linked && !even && best.subspace.rank() > 0);
  projecting.on = always;
  const bool frugal = !always && best.subspace.rank() > kMostStrongRank;
  if (frugal) projecting.most_passes = kMostWeakPasses;
  const double pass = best.posterior.observed.sum() * static_cast<double>(best.subspace.terms());
  // The features' own noise has a floor well above rounding.
  const double reachable =
      std::max({settings.tol, settings.limits ? kAboveRounding * kDoublePrecision : 0,
                kAboveRounding * element_epsilon(columns.reader().view().values.element)});
  double gain = 0;
  for (Index sweep = 0; sweep < settings.max_iter && !context.stopped(); ++sweep) {
    Refined<S> next = problem.step(best, true, projecting, settings.limits && gain < kRacingGain);
    const bool overshot = !(next.value < best.value);
    if (overshot) {
      next = {};
      next = problem.step(best, false, projecting, settings.limits);
    }
    if (settings.budget)
      settings.budget->spend(
          pass * (kPassesPerSweep * (1 + overshot) + projecting.on * projecting.passes));
    const double last_gain = std::exchange(gain, best.value - next.value);
    if (projecting.on) {
      projecting.damping =
          std::min(kMostDamping, next_damping(projecting.damping, overshot, kLeastDamping));
      const double cost = frugal ? projecting.passes / kPassesPerSweep : 0;
      projecting.on = always || projecting.advantage > std::max(kLeastAdvantage, cost);
      best.gain_ratio = std::max(best.gain_ratio, projecting.advantage);
    } else if (!projecting.tried && sweep > 0 && gain < kSlowGain &&
               gain > kSlowShare * last_gain && best.subspace.rank() > 0 &&
               problem.has_many_gaps(best.posterior)) {
      projecting.tried = true;
      // Beside exact columns the others have next to no weight, and so converge slowly whatever the
      // gaps.
      projecting.on = !best.posterior.exact(settings.tol).any() || has_structured_gaps(columns);
    }
    // With a basis for each column, plain sweeps are no substitute.
    if (settings.budget && settings.budget->is_spent() && !columns.reader().has_bases())
      projecting.on = false;
    next.gain_ratio = best.gain_ratio;
    const bool mostly_exact =
        2 * next.posterior.exact(settings.tol).count() > next.posterior.judged().count();
    const bool goes_on =
        mostly_exact ? gain > 0 && is_on_the_way(best.posterior, next.posterior, settings.tol)
                     : gain >= settings.least_gain;
    if (gain > 0) best = std::move(next);
    context.report_iteration("refine", best.subspace.rank(),
                             relative_residual(best.posterior, settings.tol), best.value);
    if (even &&
        ((gain < kSlowEvenGain && !mostly_exact && is_nearly_exact(best.posterior, reachable)) ||
         (!settings.limits &&
          best.subspace.directions.rows.colwise().squaredNorm().maxCoeff() > kMostEvenLeverage)))
      return sweep_until_level(context, columns, std::move(best.subspace), settings, false);
    if (goes_on) continue;
    best.status = mostly_exact || gain > -settings.least_gain ? Status::converged : Status::stalled;
    return best;
  }
  best.status = Status::max_iter;
  return best;
}

}  // namespace

template <class S>
Refined<S> refine(Context& context, const ColumnSet<S>& columns, Subspace<S> start,
                  const RefineSettings& settings) {
  const bool even = settings.max_iter > 0 &&
                    (settings.limits || start.terms() >= kLeastEvenTerms) &&
                    suits_even_sweeps(columns, start.terms());
  return sweep_until_level(context, columns, std::move(start), settings, even);
}

#define INSTANTIATE(S) \
  template Refined<S> refine<S>(Context&, const ColumnSet<S>&, Subspace<S>, const RefineSettings&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
