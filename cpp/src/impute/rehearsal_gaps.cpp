#include "impute/rehearsal_gaps.hpp"

#include "input/gap_bits.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct RehearsalTuning {
  // So many cells of each feature are tested, within these limits on them all. At 200 cells, an
  // error is known to 5% and a coverage to 2 points.
  Tunable<double> cells_per_feature{"rehearsal.cells_per_feature", 200};
  Tunable<double> fewest_cells{"rehearsal.fewest_cells", 2400};
  Tunable<double> most_cells{"rehearsal.most_cells", 6000};
  // A trial tests one cell of a column, or this share of them, so that the rest are as they would
  // be around a gap.
  Tunable<double> tested_per_trial{"rehearsal.tested_per_trial", 0.05};
  // With borrowed gaps, a column must keep this share of the cells that the donor has.
  Tunable<double> least_left_share{"rehearsal.least_left_share", 0.75};
  // If all of so many trials of a feature fail that, its gaps cannot be rehearsed.
  Tunable<double> least_refusals{"rehearsal.least_refusals", 8};
  // A round hides about this share of the cells of the features that it tests, at most.
  Tunable<double> hidden_per_round{"rehearsal.hidden_per_round", 0.2};
  // Each round refits the predictors. They may go over this many entries in all, within these
  // limits on the rounds.
  Tunable<Index> refitted_entries{"rehearsal.refitted_entries", 100'000};
  Tunable<Index> fewest_rounds{"rehearsal.fewest_rounds", 5};
  Tunable<Index> most_rounds{"rehearsal.most_rounds", 16};
  // Two features go missing together if that is this many standard errors beyond chance, and in so
  // many columns that the test holds. Among m features chance alone gives sqrt(2 log m), so that
  // counts if it is more: the rehearsal of a video would hide one cell in 25.
  Tunable<double> together_errors{"rehearsal.together_errors", 3};
  Tunable<double> least_together{"rehearsal.least_together", 5};
  Tunable<double> block_errors{"rehearsal.block_errors", 4};
  // Of the trials that test categories alone, this share is spared the gaps that go with them.
  Tunable<double> eased_share{"rehearsal.eased_share", 0.3};
} rehearsal_tuning;

// The chances of being tested are rescaled this often, as some of them reach 1.
constexpr int kRescalings = 8;

// Which columns lack each feature, one bit for each.
class GapPatterns {
 public:
  template <class S>
  explicit GapPatterns(const TrainingSet<S>& training)
      : n_(training.cols()),
        words_(divide_up(n_, kWordBits)),
        column_words_(divide_up(training.rows, kWordBits)),
        observed_(training.rows * words_),
        by_column_(n_ * column_words_),
        counts_(Reals::Zero(training.rows)),
        least_statistic_(std::max(square(rehearsal_tuning.together_errors()),
                                  2 * std::log(static_cast<double>(training.rows)))) {
    for (Index j = 0; j < n_; ++j) {
      for (Index p = training.starts[j]; p < training.starts[j + 1]; ++p) {
        const Index i = training.features[p];
        observed_[i * words_ + j / kWordBits] |= std::uint64_t{1} << j % kWordBits;
        by_column_[j * column_words_ + i / kWordBits] |= std::uint64_t{1} << i % kWordBits;
        counts_[i] += 1;
      }
    }
  }

  const Reals& counts() const { return counts_; }
  bool observes(Index i, Index j) const {
    return observed_[i * words_ + j / kWordBits] >> j % kWordBits & 1;
  }

  // Calls visit(feature) for each that column j has and the donor lacks.
  template <class Visit>
  void for_each_lacking(Index j, Index donor, Visit visit) const {
    for (Index w = 0; w < column_words_; ++w) {
      for (std::uint64_t word =
               by_column_[j * column_words_ + w] & ~by_column_[donor * column_words_ + w];
           word != 0; word &= word - 1)
        visit(w * kWordBits + lowest_bit(word));
    }
  }

  // A random column that lacks feature i, or -1.
  Index donor(Index i, Random& random) const {
    const Index gaps = n_ - static_cast<Index>(counts_[i]);
    if (gaps == 0) return -1;
    Index left = random.below(gaps), j = 0;
    for (;; j += kWordBits) {
      const auto in_word = count_bits(~observed_[i * words_ + j / kWordBits]);
      if (left < in_word) break;
      left -= in_word;
    }
    while (observes(i, j) || left-- > 0) ++j;
    return j;
  }

  // Whether a column with so many values has far more gaps than chance gives one.
  bool has_block(Index observed) const {
    const auto m = static_cast<double>(counts_.size());
    const double usual = m - counts_.sum() / static_cast<double>(n_);
    return m - static_cast<double>(observed) >
           usual + rehearsal_tuning.block_errors * std::sqrt(usual + 1);
  }

  // The chance with which a donor's gap in k is borrowed beside one in i. Where i has too few gaps
  // for a test, a donor with a block is the evidence. Case: one state that lacks its last years.
  double borrowing_chance(Index i, Index k, bool in_block) const {
    Index together = 0;
    for (Index w = 0; w < words_; ++w)
      together += count_bits(observed_[i * words_ + w] & observed_[k * words_ + w]);
    const auto n = static_cast<double>(n_), both = static_cast<double>(together);
    const double with_i = counts_[i], with_k = counts_[k];
    // Pearson's test of the 2 x 2 table.
    const double excess = both * n - with_i * with_k;
    const bool is_sure =
        n - with_i - with_k + both >= rehearsal_tuning.least_together() &&
        n * square(excess) >= least_statistic_ * with_i * (n - with_i) * with_k * (n - with_k);
    if (!(is_sure || (in_block && n - with_i < rehearsal_tuning.least_together())) || excess <= 0)
      return 0;
    const double p = 1 - both / with_i, q = 1 - (with_k - both) / (n - with_i);
    return (q - p) / (q * (1 - p));
  }

 private:
  Index n_, words_, column_words_;
  std::vector<std::uint64_t> observed_, by_column_;  // feature by feature, and the same transposed
  Reals counts_;
  double least_statistic_;
};

// For each feature, the chance that one of its cells is tested.
Reals testing_chances(const Reals& counts, const Flags& varies, Index columns, Index records) {
  const Reals evenly = varies.cast<double>();
  const Reals gaps = evenly * (static_cast<double>(columns) - counts);
  const Reals cells = counts.max(1) * static_cast<double>(records) / static_cast<double>(columns);
  const double wanted = std::clamp(rehearsal_tuning.cells_per_feature() * evenly.sum(),
                                   rehearsal_tuning.fewest_cells(), rehearsal_tuning.most_cells());
  Reals chances = wanted * (evenly / evenly.sum() + gaps / std::max(1.0, gaps.sum())) / cells;
  for (int step = 0; step < kRescalings; ++step)
    chances = (chances * wanted / (chances * cells).sum()).min(1);
  return chances;
}

// One column with some more gaps.
struct PlannedTrial {
  Index column;
  Indices tested, hidden;  // features; none is hidden if the trial is not realistic
  bool is_eased;
};

// Empty if that would leave the column with far less to go by than its donors have.
template <class S>
Indices with_borrowed_gaps(const TrainingSet<S>& training, const GapPatterns& patterns, Index j,
                           const Indices& tested, const Flags& alone, Random& random) {
  Indices hidden = tested;
  Index least_observed = training.observed(j);
  for (const Index i : tested) {
    const Index donor = alone[i] ? -1 : patterns.donor(i, random);
    if (donor >= 0) least_observed = std::min(least_observed, training.observed(donor));
    const bool in_block = donor >= 0 && patterns.has_block(training.observed(donor));
    const double level = random.uniform();  // one for all, so that a block goes as a whole
    if (donor < 0) continue;
    patterns.for_each_lacking(j, donor, [&](Index k) {
      if (patterns.borrowing_chance(i, k, in_block) > level) hidden.push_back(k);
    });
  }
  hidden = sorted_set(std::move(hidden));
  const auto left = static_cast<double>(training.observed(j) - length(hidden));
  const bool is_realistic =
      hidden.size() == tested.size() ||
      left + 1 >= rehearsal_tuning.least_left_share() * static_cast<double>(least_observed);
  return left > 0 && is_realistic ? hidden : Indices{};
}

template <class S>
std::vector<PlannedTrial> trials_of(const TrainingSet<S>& training, const GapPatterns& patterns,
                                    const Reals& chances, const Flags& alone, Index j, Index most,
                                    Random random) {
  // Systematic sampling gives each cell its chance, and each column an even share.
  Indices chosen;
  double progress = random.uniform();
  for (Index p = training.starts[j]; p < training.starts[j + 1]; ++p) {
    if ((progress += chances[training.features[p]]) < 1) continue;
    progress -= 1;
    chosen.push_back(training.features[p]);
  }
  for (Index p = 1; p < length(chosen); ++p) std::swap(chosen[p], chosen[random.below(p + 1)]);

  const Index each =
      std::max<Index>(1, static_cast<Index>(rehearsal_tuning.tested_per_trial() *
                                            static_cast<double>(training.observed(j))));
  std::vector<PlannedTrial> trials;
  for (Index first = 0; first < length(chosen) && length(trials) < most; first += each) {
    const Indices tested(chosen.begin() + first,
                         chosen.begin() + std::min(first + each, length(chosen)));
    const Indices hidden = with_borrowed_gaps(training, patterns, j, tested, alone, random);
    const auto is_category = [&](Index i) {
      return std::binary_search(training.categories.begin(), training.categories.end(), i);
    };
    const bool eased = hidden.size() > tested.size() &&
                       std::all_of(tested.begin(), tested.end(), is_category) &&
                       random.uniform() < rehearsal_tuning.eased_share();
    trials.push_back({j, tested, eased ? tested : hidden, eased});
  }
  return trials;
}

}  // namespace

template <class S>
Plan plan_rehearsal(ThreadPool& pool, const TrainingSet<S>& training, const Flags& varies,
                    Random random) {
  Plan plan{{}, Flags::Zero(training.rows)};
  if (!varies.any()) return plan;
  const Records& records = training.records;
  const GapPatterns patterns(training);
  const Reals chances = testing_chances(patterns.counts(), varies, training.cols(), records.size());
  const Index most_rounds =
      std::clamp(rehearsal_tuning.refitted_entries() / length(training.values),
                 rehearsal_tuning.fewest_rounds(), rehearsal_tuning.most_rounds());
  std::vector<std::vector<PlannedTrial>> by_record(records.size());
  const std::uint64_t salt = random.next();
  const auto plan_trials = [&](const Flags& alone) {
    pool.for_each(records.size(), [&](Index record, int) {
      by_record[record] = trials_of(training, patterns, chances, alone, records.members[record][0],
                                    most_rounds, Random(salt + record));
    });
  };
  plan_trials(plan.unrehearsable);
  Reals realistic = Reals::Zero(training.rows), refused = realistic;
  for (const auto& trials : by_record) {
    for (const PlannedTrial& trial : trials) {
      if (training.observed(trial.column) > 1)
        (trial.hidden.empty() ? refused : realistic)(trial.tested) += 1;
    }
  }
  if (const Flags alone = realistic == 0 && refused > 0; alone.any()) {
    plan.unrehearsable = alone && refused >= rehearsal_tuning.least_refusals();
    plan_trials(alone);
  }
  for (auto& trials : by_record) {
    trials.erase(std::remove_if(trials.begin(), trials.end(),
                                [](const PlannedTrial& trial) { return trial.hidden.empty(); }),
                 trials.end());
  }

  // The share of each feature that all the trials hide, as a typical hidden cell meets it.
  Reals hidden = Reals::Zero(training.rows);
  Index needed = 0;
  for (const auto& trials : by_record) {
    needed = std::max(needed, length(trials));
    for (const PlannedTrial& trial : trials) hidden(trial.hidden) += records.copies(trial.column);
  }
  if (needed == 0) return plan;
  const double load = (hidden.square() / patterns.counts().max(1)).sum() / hidden.sum();
  needed =
      std::max(needed, static_cast<Index>(std::ceil(load / rehearsal_tuning.hidden_per_round())));

  std::vector<Round>& rounds = plan.rounds;
  rounds.resize(std::min(needed, most_rounds));
  for (Index record = 0; record < records.size(); ++record) {
    for (Index number = 0; number < length(by_record[record]); ++number) {
      const PlannedTrial& trial = by_record[record][number];
      const Index turn = (record + number) % needed;
      if (turn >= length(rounds)) continue;
      for (const Index i : trial.tested) rounds[turn].tested.push_back({i, trial.column});
      if (trial.is_eased) rounds[turn].eased.push_back(trial.column);
      for (const Index j : records.members[record]) {
        for (const Index i : trial.hidden) {
          if (const Index place = training.place_of(i, j); place >= 0)
            rounds[turn].hidden.push_back(place);
        }
      }
    }
  }
  rounds.erase(std::remove_if(rounds.begin(), rounds.end(),
                              [](const Round& round) { return round.tested.empty(); }),
               rounds.end());
  return plan;
}

#define INSTANTIATE(S) \
  template Plan plan_rehearsal<S>(ThreadPool&, const TrainingSet<S>&, const Flags&, Random);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
