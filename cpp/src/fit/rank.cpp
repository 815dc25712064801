#include "fit/rank.hpp"

#include "convex/seed.hpp"
#include "fit/directions.hpp"
#include "fit/exactness.hpp"
#include "fit/features.hpp"
#include "fit/sweep.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

// Under noise, a weak direction shows only in many columns.
constexpr double kNoisyCoverage = 1000;
// Each round may double the rank, and may add at least this many directions. It takes no more than
// one in this many of the dimensions left, since the rest must tell the features' noise.
constexpr Index kLeastGrowth = 4;
// The search may end on a fading spectrum from this rank on.
constexpr Index kFadingRank = 32;
// With more samples or features than this, shares are a sound guide to the first direction.
constexpr double kHandful = 32;
// While the rank is open, a refinement may be rough and short.
constexpr double kSearchGain = 1e-2;
constexpr Index kSearchSweeps = 50;
// A direction can be a feature's own noise only if the subspace holds this much of that feature.
constexpr double kOwnedLeverage = 0.25;
// One that makes up for an error in the others is weaker than they are by at least this.
constexpr double kPatchRatio = 30;

// Exact data has no noise to share out among the features, and its ties prove nothing against it.
enum class Noise { equal, by_feature };

// A refined subspace whose every direction is real.
template <class S>
struct Settled {
  Refined<S> state;
  Ordered<S> ordered;
  bool exact = false;

  Noise noise() const { return exact ? Noise::equal : Noise::by_feature; }
  Index rank() const { return state.subspace.rank(); }
};

// The moves of the search. Nothing here changes but the sample, which grows with the rank.
template <class S>
class Search {
 public:
  Search(Context& context, Sample<S>& sample, const RecoverOptions& options, double precision)
      : context_(context),
        sample_(sample),
        options_(options),
        precision_(precision),
        banded_(has_banded_gaps(sample.columns(), context.random)) {}

  Found<S> run(const Subspace<S>& start) {
    const Subspace<S> seed = with_weak_prior(start.leading(std::min(start.rank(), most_rank())));
    const Index least_growth = std::max(kLeastGrowth, seed.rank());
    Settled<S> now = settle(seed, Noise::equal);
    // Under equal noise a noisy feature passes for a direction, so these are found afresh.
    if (!now.exact && !context_.stopped()) now = settle(start.leading(0), Noise::by_feature);
    bool hinted = false;  // whether residuals shared a direction that too few columns use
    std::optional<Subspace<S>> exact;  // the last subspace that was
    for (Index tried = -1; !context_.stopped();) {
      if (now.exact) exact = now.state.subspace;
      const Index k = now.rank();
      const Index growth = next_growth(now, least_growth);
      if (k > tried && growth > 0) {
        tried = k;
        if (Subspace<S> larger = extended(now.state, 0, growth); larger.rank() > k) {
          now = settle(larger, now.noise());
          hinted |= now.rank() <= k;
          continue;
        }
      }
      if ((now.exact && !hinted) || !sample_.cover(kNoisyCoverage)) break;
      tried = -1;
      now = settle(now.state.subspace, now.noise());
    }
    return conclude(with_some_direction(with_every_direction(std::move(now))), exact);
  }

 private:
  // The largest r with r (m + n - r) below the number of observed entries.
  Index most_rank() const {
    const auto m = static_cast<double>(sample_.n_features());
    const auto n = static_cast<double>(sample_.matrix().cols - options_.center);
    const double observed =
        sample_.observed_share() * static_cast<double>(sample_.columns().rows()) * n;
    auto most =
        static_cast<Index>((m + n - std::sqrt(std::max(0.0, square(m + n) - 4 * observed))) / 2);
    if (const auto r = static_cast<double>(most); most > 0 && r * (m + n - r) + 0.5 > observed)
      --most;
    return options_.rank ? std::min(most, *options_.rank + kLeastGrowth) : most;
  }

  // The observations of each feature in the whole matrix.
  double coverage() const {
    return sample_.observed_share() * static_cast<double>(sample_.matrix().cols);
  }

  static bool is_faded(const Settled<S>& now) {
    return now.rank() >= kFadingRank && has_faded(now.ordered.directions);
  }

  // How many directions to try next: as many again, but at least `least`.
  Index next_growth(const Settled<S>& now, Index least) const {
    const Index k = now.rank();
    if (is_faded(now)) return 0;
    const Index wanted = k < kFadingRank ? std::max(least, std::min(k, kFadingRank - k)) : k;
    // A feature's own noise shows only in the observations that its row leaves over.
    const Index most =
        now.exact ? most_rank() : std::min(most_rank(), static_cast<Index>(2 * coverage() / 3));
    return std::min({wanted, most - k, divide_up(sample_.n_features() - k, kLeastGrowth)});
  }

  static Subspace<S> with_weak_prior(Subspace<S> subspace) {
    subspace.strength.setConstant(first_strength(subspace.rows()));
    return subspace;
  }

  Subspace<S> extended(const Refined<S>& state, Index least, Index most) {
    return extend(context_, sample_.columns(), state, sample_.n_features(), precision_, least,
                  most);
  }

  // Columns with bases of their own have no features in common, and so no noise for each.
  const NoiseLimits* limits(Noise noise) {
    if (noise == Noise::equal || sample_.columns().reader().has_bases()) return nullptr;
    if (!limits_) limits_ = noise_limits(sample_.statistics(), precision_);
    return &*limits_;
  }

  RefineSettings settings(Noise noise, double least_gain) {
    const Index most = least_gain == kFinalGain ? options_.max_iter : kSearchSweeps;
    return {options_.tol, std::min(options_.max_iter, most), least_gain, banded_, limits(noise)};
  }

  Refined<S> refined(const Subspace<S>& start, const RefineSettings& settings) {
    return refine(context_, sample_.columns(), settings.limits ? start : start.with_equal_noise(),
                  settings);
  }

  // A direction can remove a large share and yet be needless: where it takes in the noise of a few
  // features, or makes up for an error in the others. The fit without it is then as good.
  std::optional<Refined<S>> without_needless(const Settled<S>& now, bool doubted = false) {
    const Noise noise = now.noise();
    const Subspace<S>& ordered = now.ordered.subspace;
    const Index k = ordered.rank();
    if (k == 0) return std::nullopt;
    const bool suspect =
        limits(noise)
            ? banded_ || ordered.directions.rows.colwise().squaredNorm().maxCoeff() > kOwnedLeverage
            : now.exact && kPatchRatio * ordered.strength[k - 1] < ordered.strength[0];
    if (!suspect && !doubted) return std::nullopt;
    const Reals& observed = now.state.posterior.observed;
    const double allowed = chance_gain(static_cast<double>(sample_.n_features() - k + 1),
                                       std::max<double>(1, (observed > 0).count())) /
                           std::max(1.0, observed.sum());
    RefineSettings same = settings(noise, kFinalGain);
    same.least_gain = std::min(kFinalGain, allowed / 4);
    same.floors = now.state.floors;
    same.nu = now.state.objective.nu;
    const Subspace<S> start = without_last(ordered, same.limits);
    Refined<S> trial = refined(now.exact ? with_weak_prior(start) : start, same);
    const bool as_good = now.exact ? trial.posterior.exact(precision_).count() >=
                                         now.state.posterior.exact(precision_).count()
                                   : trial.value < now.state.value + allowed;
    if (!as_good) return std::nullopt;
    return trial;
  }

  Settled<S> measured(Refined<S> state) const {
    Ordered<S> ordered =
        order_directions(sample_.columns(), state, sample_.n_features(), precision_);
    const bool exact = state.floors.size() == 0 && is_exact(state, sample_, precision_);
    return {std::move(state), std::move(ordered), exact};
  }

  // Drops directions, and refines again, until every one that is left is real.
  Settled<S> pruned(Refined<S> state, Noise noise) {
    for (;;) {
      Settled<S> now = measured(std::move(state));
      const Index real = count_real(now.ordered.directions);
      if (real == now.rank() || context_.stopped()) return now;
      state = refined(now.ordered.subspace.leading(real), settings(noise, kSearchGain));
    }
  }

  // Drops the last direction for as long as it is needless.
  Settled<S> trimmed(Settled<S> now) {
    while (!options_.rank && !context_.stopped()) {
      std::optional<Refined<S>> smaller = without_needless(now);
      if (!smaller) break;
      now = measured(std::move(*smaller));
    }
    return now;
  }

  // Refines and prunes. Data whose residuals fall below the least noise of its features is tried as
  // exact.
  Settled<S> settle(const Subspace<S>& start, Noise noise) {
    sample_.cover(kCoveragePerDirection * static_cast<double>(start.rank()));
    Settled<S> now = pruned(refined(start, settings(noise, kSearchGain)), noise);
    if (!limits(noise)) return now;
    const Posterior<S>& posterior = now.state.posterior;
    const Reals floors = now.state.floors * now.state.subspace.row_factors().square();
    const Flags under = posterior.judged() && posterior.noise() <= median(to_vector(floors));
    if (static_cast<double>(under.count()) <=
        kLeastCleanShare * static_cast<double>(posterior.judged().count()))
      return now;
    return exact_or(now.state.subspace, now);
  }

  // What `start` leads to under equal noise, if that is exact.
  Settled<S> exact_or(const Subspace<S>& start, Settled<S> otherwise) {
    Refined<S> trial = refined(start, settings(Noise::equal, kSearchGain));
    if (!is_exact(trial, sample_, precision_)) return otherwise;
    Settled<S> settled = pruned(std::move(trial), Noise::equal);
    return settled.exact ? std::move(settled) : std::move(otherwise);
  }

  // In a small matrix chance explains each direction, even of a set that together is exact.
  Settled<S> with_every_direction(Settled<S> now) {
    const Index missing = most_rank() - now.rank();
    if (now.exact || missing < 1 || missing > 2 * kLeastGrowth || context_.stopped()) return now;
    const Subspace<S> full = extended(now.state, missing, missing);
    return exact_or(full, std::move(now));
  }

  // Nor can shares show one noisy direction among a handful of columns, but the objective can.
  Settled<S> with_some_direction(Settled<S> now) {
    const auto columns = static_cast<double>(sample_.columns().size());
    if (now.exact || now.rank() > 0 || most_rank() < 1 ||
        std::max(columns, static_cast<double>(sample_.n_features())) > kHandful)
      return now;
    Settled<S> trial =
        measured(refined(extended(now.state, 1, 1), settings(Noise::by_feature, kFinalGain)));
    return without_needless(trial, true) ? std::move(now) : std::move(trial);
  }

  // The final refinement at this rank. Exact data may cease to be so at a lower one.
  Settled<S> at_rank(Settled<S> now, Index rank) {
    const Index k = now.rank();
    if (rank == k && now.exact && now.state.status == Status::converged) return now;
    const Subspace<S> start =
        rank > k ? extended(now.state, rank - k, rank - k) : now.ordered.subspace.leading(rank);
    sample_.cover(kCoveragePerDirection * static_cast<double>(rank));
    if (now.exact) now = measured(refined(start, settings(Noise::equal, kFinalGain)));
    return now.exact ? now : measured(refined(start, settings(Noise::by_feature, kFinalGain)));
  }

  // Exact columns take all the weight, so a row that is wrong is left to the columns that it
  // spoils, corrupt ones too. Given noise as large as its signal, it spoils none, and the clean
  // ones mend it.
  Settled<S> with_every_feature(Settled<S> now) {
    if (!now.exact || now.rank() == 0 || sample_.columns().reader().has_bases() ||
        context_.stopped())
      return now;
    const Subspace<S>& old = now.state.subspace;
    const Flags judged = now.state.posterior.judged(),
                exact = now.state.posterior.exact(precision_);
    const Reals seen = count_features(sample_.columns(), judged);
    const double typical = static_cast<double>(exact.count()) / std::max<double>(1, judged.count());
    const Flags wrong = count_features(sample_.columns(), exact) < typical / 2 * seen;
    if (!wrong.any()) return now;
    const Reals noise = wrong.select(square(old.strength[0]), Reals::Ones(old.rows()));
    const Subspace<S> forgiving = with_noise<S>(
        old, scaled_columns<S>(old.directions.columns, old.strength), old.center.columns, noise);
    const RefineSettings equal = settings(Noise::equal, kFinalGain);
    Settled<S> trial =
        measured(refined(refine(context_, sample_.columns(), forgiving, equal).subspace, equal));
    return trial.exact && trial.state.posterior.exact(precision_).count() > exact.count() ? trial
                                                                                          : now;
  }

  // Heavy tails draw the centre onto any repeated column. If that is zero, it has no size for its
  // rounding to be relative to, so an exact fit's centre moves to a plain mean of the clean
  // columns.
  Refined<S> recentered(Refined<S> state) {
    const Subspace<S>& old = state.subspace;
    const Flags exact = state.posterior.exact(precision_);
    if (!old.centered() || old.rank() == 0 || !exact.any()) return state;
    const Reals sizes = state.posterior.coefficients.colwise().squaredNorm().transpose();
    const Reals weights =
        (exact && sizes > 0).select(sizes.max(median(to_vector(sizes))).inverse(), 0);
    if (!(weights.sum() > 0 && std::isfinite(weights.sum()))) return state;
    Mat<S> center = old.center.columns;
    add_product<S>(center, old.directions.columns,
                   product<S>(state.posterior.coefficients,
                              (weights / weights.sum()).matrix().template cast<S>()));
    Refined<S> moved =
        refine(context_, sample_.columns(),
               Subspace<S>(old.directions.columns, old.strength, center), {options_.tol});
    moved.status = state.status;
    return moved;
  }

  Found<S> conclude(Settled<S> now, const std::optional<Subspace<S>>& exact) {
    Found<S> found;
    for (const Direction& direction : now.ordered.directions)
      found.spectrum.push_back(direction.share);
    if (!now.exact && !options_.rank) found.fill = now.state.subspace;
    // Half of a column's observations, and as many as each feature's observations determine well.
    const double most =
        sample_.observed_share() *
        std::min(static_cast<double>(sample_.n_features()) / 2,
                 static_cast<double>(sample_.columns().size()) / kCoveragePerDirection);
    if (static_cast<double>(now.rank()) > most && !now.exact &&
        sample_.n_features() <= sample_.columns().size())
      now = trimmed(std::move(now));
    const Index rank = options_.rank.value_or(
        now.exact
            ? count_completing(now.ordered.directions)
            : count_outstanding(now.ordered.directions,
                                !is_faded(now) && static_cast<double>(2 * now.rank()) <= coverage(),
                                static_cast<Index>(std::ceil(most))));

    now = trimmed(at_rank(std::move(now), rank));
    // What a corrupt majority shared has turned out to be no more than its noise in some features.
    if (!now.exact && exact && exact->rank() >= now.rank() &&
        (!options_.rank || exact->rank() == rank))
      now = exact_or(*exact, std::move(now));
    now = with_every_feature(std::move(now));
    if (now.exact || found.fill.rank() == now.rank()) found.fill = {};
    found.exact = now.exact || !now.state.posterior.judged().any();
    found.judge = now.exact ? recentered(std::move(now.state)) : std::move(now.state);
    // At rounding, the objective is as level as it can be.
    if (now.exact && found.judge.status == Status::stalled) found.judge.status = Status::converged;
    found.banded = banded_;
    found.limits = limits_;
    return found;
  }

  Context& context_;
  Sample<S>& sample_;
  const RecoverOptions& options_;
  const double precision_;
  const bool banded_;
  std::optional<NoiseLimits> limits_;  // found when first needed: exact data may never ask
};

}  // namespace

template <class S>
Found<S> search_rank(Context& context, Sample<S>& sample, const Subspace<S>& start,
                     const RecoverOptions& options, double precision) {
  return Search<S>(context, sample, options, precision).run(start);
}

#define INSTANTIATE(S)                                                       \
  template Found<S> search_rank<S>(Context&, Sample<S>&, const Subspace<S>&, \
                                   const RecoverOptions&, double);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
