#include "fit/rank.hpp"

#include <map>

#include "convex/seed.hpp"
#include "fit/features.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

// Under noise, a weak direction shows only in many columns.
constexpr double kNoisyCoverage = 1000;
// Each round may double the rank, and may add at least this many directions.
constexpr Index kLeastGrowth = 4;
// While the rank is open a refinement may be rough and short; once it is chosen, less so.
constexpr double kSearchProgress = 1e-2, kFinalProgress = 1e-3;
constexpr Index kSearchSweeps = 50;
// A gap is filled best if the ordinary column counts as much as the well-fitted one.
constexpr double kFillFloor = 0.5;

// The directions after a fall in strength by this factor may be patches. They are, if the fit
// without them has about the same misfit, or about the same share of exact columns.
constexpr double kPatchGap = 5, kSameMisfit = 0.1, kSameExactShare = 0.01;
// A trial that failed may succeed from a later start, which is worth the time on exact data.
constexpr int kExactAttempts = 3;
// Where most columns are exact, a row is stuck if less than this share of its own columns is.
constexpr double kStuckShare = 0.1;
// Annealing starts at a tenth of the signal's variance and cools tenfold at each stage.
constexpr double kCooling = 0.1;
constexpr int kCoolingStages = 3;
constexpr Index kSweepsPerStage = 8;

template <class S>
class Search {
 public:
  Search(Context& context, Sample<S>& sample, const RecoverOptions& options, double precision)
      : context_(context), sample_(sample), options_(options) {
    settings_ = {
        precision,       options.tol,      std::min(options.max_iter, kSearchSweeps),
        kSearchProgress, kLeastCleanShare, has_banded_gaps(sample.columns(), context.random)};
    settings_.by_feature = settings_.banded;
  }

  RankSearch<S> run(const Subspace<S>& start) {
    settle(with_weak_prior(start.leading(std::min(start.rank(), most_directions()))));
    bool hinted = false;  // whether residuals shared a direction that too few columns here use
    for (Index tried = -1; !context_.stopped();) {
      const Index k = state_.subspace.rank();
      const Index growth = std::min(most_directions() - k, next_growth(directions_, kLeastGrowth));
      noise_follows_ = growth > 0;
      if (k > tried && growth > 0) {
        tried = k;
        if (Subspace<S> larger = extended(0, growth); larger.rank() > k) {
          settle(std::move(larger));
          hinted |= state_.subspace.rank() <= k;
          continue;
        }
      }
      if ((is_mostly_exact(directions_) && !hinted) || !sample_.cover(kNoisyCoverage)) break;
      tried = -1;
      settle(state_.subspace);
    }
    return conclude();
  }

 private:
  // The largest r with r (m + n - r) below the number of observed entries.
  Index most_directions() const {
    const ColumnSet<S>& columns = sample_.columns();
    const auto m = static_cast<double>(sample_.n_features());
    const auto n = static_cast<double>(sample_.matrix().cols - options_.center);
    const double observed = sample_.observed_share() * static_cast<double>(columns.rows()) * n;
    auto most =
        static_cast<Index>((m + n - std::sqrt(std::max(0.0, square(m + n) - 4 * observed))) / 2);
    if (const auto r = static_cast<double>(most); most > 0 && r * (m + n - r) + 0.5 > observed)
      --most;
    return options_.rank ? std::min(most, *options_.rank + kLeastGrowth) : most;
  }

  Subspace<S> extended(Index least, Index most) {
    return extend(context_, sample_.columns(), state_, sample_.n_features(), settings_.precision,
                  least, most);
  }

  Refined<S> refined(Subspace<S> start, const RefineSettings& settings) {
    sample_.cover(kCoveragePerDirection * static_cast<double>(start.rank()));
    return refine(context_, sample_.columns(), std::move(start), settings);
  }

  static Subspace<S> with_weak_prior(Subspace<S> subspace) {
    subspace.strength.setConstant(first_strength(subspace.rows()));
    return subspace;
  }

  // Refines and drops directions until every one that is left is real.
  void settle(Subspace<S> subspace) {
    for (;;) {
      state_ = refined(std::move(subspace), settings_);
      Spectrum<S> spectrum =
          measure_spectrum(sample_.columns(), state_, sample_.n_features(), settings_.precision);
      directions_ = std::move(spectrum.directions);
      ordered_ = std::move(spectrum.subspace);
      const Index real = count_real(directions_);
      if (context_.stopped()) return;
      if (real < ordered_.rank()) {
        subspace = ordered_.leading(real);
      } else if (auto smaller = without_patches()) {
        subspace = std::move(*smaller);
      } else {
        return;
      }
    }
  }

  // A spare direction can live on by making up for an error in the others: on exact data, where
  // the prior is too weak to remove it, and where gaps come in bands. It is then far weaker than
  // they are, and the fit without it, once refined, is as good.
  std::optional<Subspace<S>> without_patches() {
    const bool exact = state_.exact_share > kLeastCleanShare / 2;
    const Reals& strength = ordered_.strength;
    for (Index k = 1; k < ordered_.rank() && (exact || settings_.banded); ++k) {
      if (strength[k - 1] < kPatchGap * strength[k]) continue;
      if (++attempts_[k] > (exact ? kExactAttempts : 1)) continue;
      RefineSettings mending = settings_;
      mending.by_feature = true;
      Refined<S> trial = refined((settings_.banded ? annealed(k) : ordered_).leading(k), mending);
      if (trial.misfit < state_.misfit + kSameMisfit ||
          (trial.exact_share > 0.5 && trial.exact_share > state_.exact_share - kSameExactShare)) {
        return std::move(trial.subspace);
      }
    }
    return std::nullopt;
  }

  // Bands can leave two parts of a subspace twisted against each other, with patches to join them.
  // Under made-up noise the prior shrinks the patches, which untwists the leading k directions.
  Subspace<S> annealed(Index k) {
    const Reals energy = state_.posterior.coefficients.colwise().squaredNorm().transpose();
    RefineSettings hot = settings_;
    hot.max_iter = kSweepsPerStage;
    hot.temperature = median(to_vector(energy)) / static_cast<double>(ordered_.rows());
    Subspace<S> subspace = with_weak_prior(ordered_.leading(std::min(ordered_.rank(), 2 * k + 2)));
    for (int stage = 0; stage < kCoolingStages; ++stage) {
      hot.temperature *= kCooling;
      subspace = refine(context_, sample_.columns(), std::move(subspace), hot).subspace;
    }
    return subspace;
  }

  RankSearch<S> conclude() {
    RankSearch<S> result;
    for (const Direction& direction : directions_) result.spectrum.push_back(direction.share);
    const Index k = ordered_.rank();
    const double coverage =
        sample_.observed_share() * static_cast<double>(sample_.columns().size());
    const Index rank =
        options_.rank.value_or(count_outstanding(directions_, noise_follows_, coverage));
    const bool exact = is_mostly_exact(directions_);
    if (rank < k && !exact && !options_.rank) {
      RefineSettings filling = settings_;
      filling.floor_quantile = kFillFloor;
      result.fill = refined(state_.subspace, filling).subspace;
    }
    RefineSettings last = settings_;
    last.max_iter = options_.max_iter;
    last.least_progress = kFinalProgress;
    last.thorough = true;
    if (rank == k && exact && state_.converged && !state_.lagging) {
      result.judge = std::move(state_);
    } else {
      result.judge =
          refined(rank > k ? extended(rank - k, rank - k) : ordered_.leading(rank), last);
    }
    while (auto restarted = without_stuck_rows(result.judge)) {
      Refined<S> trial = refined(std::move(*restarted), last);
      if (trial.exact_share <= result.judge.exact_share) break;
      result.judge = std::move(trial);
    }
    return result;
  }

  // A large row that starts with the wrong sign grows without bound, since it alone then decides
  // the coefficients of the few columns that observe it. From zero it goes the right way.
  std::optional<Subspace<S>> without_stuck_rows(const Refined<S>& state) const {
    const Subspace<S>& old = state.subspace;
    if (state.exact_share < 0.5 || old.rank() == 0 || context_.stopped()) return std::nullopt;
    const Posterior<S>& posterior = state.posterior;
    const Flags judged = posterior.dof > kLeastDof;
    const Flags exact =
        posterior.noise <= square(kRoundingMargin * settings_.precision) * posterior.size;
    const Flags sound = count_features(sample_.columns(), judged && exact) >=
                        kStuckShare * count_features(sample_.columns(), judged);
    if (sound.all() || sound.count() < old.rank()) return std::nullopt;
    return with_weak_prior(restricted(old, sound));
  }

  Context& context_;
  Sample<S>& sample_;
  const RecoverOptions& options_;
  RefineSettings settings_;
  Refined<S> state_;
  Subspace<S> ordered_;  // the state's subspace, in the order of directions_
  std::vector<Direction> directions_;
  std::map<Index, int> attempts_;  // how often each smaller rank has been tried
  bool noise_follows_ = false;     // whether the search ended for want of a real direction
};

}  // namespace

template <class S>
RankSearch<S> search_rank(Context& context, Sample<S>& sample, const Subspace<S>& start,
                          const RecoverOptions& options, double precision) {
  return Search<S>(context, sample, options, precision).run(start);
}

#define INSTANTIATE(S)                                                            \
  template RankSearch<S> search_rank<S>(Context&, Sample<S>&, const Subspace<S>&, \
                                        const RecoverOptions&, double);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
