#include "impute/rehearsal_runs.hpp"

#include "impute/rehearsal_ends.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct RehearsalRunsTuning {
  // A round hides this share of the cells. More would join the runs into longer ones than there
  // are.
  Tunable<double> moved_share{"rehearsal_runs.moved_share", 0.07};
  // There are as many rounds as fit in `wanted_moved` hidden cells, from 1 to `most_run_rounds`.
  Tunable<double> wanted_moved{"rehearsal_runs.wanted_moved", 16000};
  Tunable<Index> most_run_rounds{"rehearsal_runs.most_run_rounds", 4};
  // At most this many are tested.
  Tunable<double> most_tested_cells{"rehearsal_runs.most_tested_cells", 12000};
  // Where gaps are few, each is moved to this many places at most, and a feature gives up no more
  // than this share of its cells.
  Tunable<Index> most_moves{"rehearsal_runs.most_moves", 64};
  Tunable<double> most_moved_share{"rehearsal_runs.most_moved_share", 0.15};
  // A feature is tested in at least this share of its cells, in runs of at most this many steps.
  Tunable<double> least_tested_share{"rehearsal_runs.least_tested_share", 0.02};
  Tunable<Index> longest_made_run{"rehearsal_runs.longest_made_run", 3};
} rehearsal_runs_tuning;

// Real ends get so many rounds at least, or the second if the series has at most so many cells.
constexpr Index kEndRounds = 4, kSmallEndRounds = 8, kSmallSeries = 5000;
// So many cells of the staged ends are tested.
constexpr double kMostStagedCells = 4000;

}  // namespace

template <class S>
Plan plan_runs(const TrainingSet<S>& training, const Flags& varies, bool in_time, Random random) {
  const Indices& columns = training.stamps.columns;
  const Index n = length(columns), m = training.rows;
  Plan plan{{}, Flags::Zero(m)};
  Eigen::ArrayXX<bool> observed = Eigen::ArrayXX<bool>::Zero(n, m);
  for (Index t = 0; t < n; ++t) {
    for (Index p = training.starts[columns[t]]; p < training.starts[columns[t] + 1]; ++p)
      observed(t, training.features[p]) = varies[training.features[p]];
  }
  const Reals counts = observed.colwise().count().cast<double>();
  if (counts.sum() == 0) return plan;
  std::optional<EndGaps> ends;
  Eigen::ArrayXX<bool> stays = observed;
  if (in_time) {
    stays = observed || ends.emplace(observed, training.stamps.groups).gaps();
    const Reals all_gaps = (static_cast<double>(n) - counts).max(1);
    plan.at_ends = ends->gaps().colwise().count().transpose().cast<double>() / all_gaps;
    plan.beyond = ends->beyond() / all_gaps;
  }
  std::vector<GapRun> runs;
  double gaps = 0;
  for (Index i = 0; i < m; ++i) {
    for (Index t = 0; t < n && varies[i]; ++t) {
      if (stays(t, i)) continue;
      if (t == 0 || stays(t - 1, i)) runs.push_back({i, t, 0});
      ++runs.back().steps;
      gaps += 1;
    }
  }
  const double wanted = rehearsal_runs_tuning.moved_share() * counts.sum();
  auto rounds = std::clamp<Index>(static_cast<Index>(rehearsal_runs_tuning.wanted_moved() / wanted),
                                  1, rehearsal_runs_tuning.most_run_rounds());
  if (ends && ends->are_real())
    rounds = std::max(rounds, n * m <= kSmallSeries ? kSmallEndRounds : kEndRounds);
  // The times that each run is to be moved in a round. Some of its cells will fall on gaps.
  const double moves =
      std::min<double>(rehearsal_runs_tuning.most_moves(),
                       rehearsal_runs_tuning.moved_share() *
                           static_cast<double>(n * varies.count()) / std::max(1.0, gaps));

  plan.rounds.resize(rounds);
  Index all_runs = 0;
  for (Round& round : plan.rounds) {
    Eigen::ArrayXX<bool> hidden = Eigen::ArrayXX<bool>::Zero(n, m);
    if (ends) {
      for (const auto [i, first, steps] : ends->staged(&round - plan.rounds.data(), random))
        hidden.col(i).segment(first, steps) = observed.col(i).segment(first, steps);
    }
    const Eigen::ArrayXX<bool> staged = hidden;
    // A real end has only the real gaps beside it, so a staged one gets no more.
    const Flags is_spared = staged.rowwise().any() && Flags::Constant(n, ends && ends->are_real());
    Reals taken = Reals::Zero(m);
    const auto hide = [&](Index i, Index first, Index steps) {
      for (Index t = first;
           t < first + steps &&
           taken[i] < std::max(1.0, rehearsal_runs_tuning.most_moved_share() * counts[i]);
           ++t) {
        if (observed(t % n, i) && !is_spared[t % n] && !std::exchange(hidden(t % n, i), true))
          taken[i] += 1;
      }
    };
    for (double left = moves; left > 0; left -= 1) {
      const Index shift = random.below(n);
      const std::uint64_t salt = random.next();
      for (const GapRun& run : runs) {
        if (Random(salt + run.first).uniform() < left)
          hide(run.feature, run.first + shift, run.steps);
      }
    }
    for (Index i = 0; i < m; ++i) {
      const double least =
          taken[i] > 0 ? 0 : rehearsal_runs_tuning.least_tested_share() * counts[i];
      for (Index tries = 0; taken[i] < least && tries < n; ++tries)
        hide(i, random.below(n), 1 + random.below(rehearsal_runs_tuning.longest_made_run()));
    }
    const double share =
        rehearsal_runs_tuning.most_tested_cells() / (static_cast<double>(rounds) * taken.sum());
    const double staged_share = kMostStagedCells / static_cast<double>(rounds * staged.count() + 1);
    Indices run_of(m, -1);
    for (Index t = 0; t < n; ++t) {
      for (Index i = 0; i < m; ++i) {
        if (t > 0 && training.stamps.groups[t] != training.stamps.groups[t - 1]) run_of[i] = -1;
        if (observed(t, i) && !hidden(t, i)) run_of[i] = -1;
        if (!hidden(t, i)) continue;
        if (run_of[i] < 0) run_of[i] = all_runs++;
        round.hidden.push_back(training.place_of(i, columns[t]));
        if (random.uniform() >= (staged(t, i) ? staged_share : share)) continue;
        round.tested.push_back({i, columns[t]});
        if (!in_time) continue;
        round.runs.push_back(run_of[i]);
        round.staged.push_back(staged(t, i));
      }
    }
  }
  return plan;
}

#define INSTANTIATE(S) \
  template Plan plan_runs<S>(const TrainingSet<S>&, const Flags&, bool, Random);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
