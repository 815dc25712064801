#include "impute/choose_training.hpp"

#include <cstring>

#include "convex/seed.hpp"
#include "detect/cutoff.hpp"
#include "runtime/errors.hpp"
#include "runtime/memory.hpp"
#include "runtime/tunable.hpp"
#include "series/series.hpp"

namespace robustmc::detail {
namespace {

// The training set has at most this many columns and entries, unless the rank needs more. Exact
// data needs it only for each feature's range, and to show that hidden cells come back.
constexpr double kMostColumns = 3072, kMostEntries = 2 << 20, kExactEntries = 32 << 10;

// Order is learnt from about this many entries, within these limits on the columns, in so many
// stretches. Each must hold a long season several times.
constexpr Index kStretchedEntries = 400'000, kLeastStretched = 3000, kMostStretched = 20'000,
                kTrainingStretches = 3;

const struct TrainingTuning {
  // Where few samples are flagged, they are the table's own extremes, which the predictors must
  // know. Only one whose score is this many times the threshold is then corrupt: without that, the
  // fills of the long-tailed `dposs` are 9% worse.
  Tunable<double> absurd_score{"training.absurd_score", 10};
  // So many columns show where the gaps lie.
  Tunable<Index> least_gappy_columns{"training.least_gappy_columns", 64};
  // The model across samples learns from at least so many features, for at most so many samples
  // each. Case: 736 channels of 180 spectra, as samples.
  Tunable<Index> least_across{"training.least_across", 96};
  Tunable<Index> across_per_feature{"training.across_per_feature", 5};
} training_tuning;

// It needs every sample, and holds them densely.
constexpr double kMostAcrossCells = 8e6;

template <class S>
bool suits_across(const WorkingSet<S>& working, const FittedModel<S>& model,
                  const Ordering& ordering) {
  const WholeMatrix<S>& matrix = working.matrix();
  const Index m = matrix.n_features(), n = matrix.cols;
  const double share = working.observed_share();
  return !model.subspace_only && !ordering.is_used() && m >= training_tuning.least_across &&
         n > 2 && n <= training_tuning.across_per_feature * m && share < 1 &&
         (share >= kSparseShare || kIsComplex<S> || model.in_basis) &&
         static_cast<double>(matrix.rows) * static_cast<double>(n) <= kMostAcrossCells;
}

// The same for a value and its multiples by a power of two, and for most values that round alike.
std::uint64_t fingerprint(double x) {
  constexpr int kFractionBits = 52, kKeptBits = 20, kDropped = kFractionBits + 1 - kKeptBits;
  constexpr std::uint64_t kOne = std::uint64_t{1} << kFractionBits;
  std::uint64_t bits = 0;
  std::memcpy(&bits, &x, sizeof bits);
  const std::uint64_t rounded = ((((bits & (kOne - 1)) | kOne) >> (kDropped - 1)) + 1) >> 1;
  return x == 0 ? 0 : x < 0 ? 0 - rounded : rounded;
}

// Adds columns with gaps where the chosen ones have too few to rehearse.
template <class S>
void add_gappy_columns(const Columns<S>& columns, Index features, Indices& chosen) {
  const auto has_gaps = [&](Index j) {
    return columns.n_observed[j] > 0 && columns.n_observed[j] < features;
  };
  if (std::count_if(chosen.begin(), chosen.end(), has_gaps) >=
      training_tuning.least_gappy_columns())
    return;
  const Index n = length(columns.n_observed);
  Index count = 0;
  for (Index j = 0; j < n; ++j) count += has_gaps(j);
  const Index stride = divide_up(count, training_tuning.least_gappy_columns());
  for (Index j = 0, seen = 0; j < n; ++j) {
    if (has_gaps(j) && seen++ % stride == 0) chosen.push_back(j);
  }
  chosen = sorted_set(std::move(chosen));
}

// All the samples in order, or else some evenly spread stretches of them, each as groups of its
// own.
Stamps choose_stretches(const Order& order, Index rows, Index cols) {
  const Indices sorted = sorted_columns(order, cols);
  const Index wanted = std::clamp(kStretchedEntries / rows, kLeastStretched, kMostStretched);
  if (cols <= wanted) return stamps_of(order, sorted);
  const Index each = wanted / kTrainingStretches;
  Indices columns;
  for (Index stretch = 0; stretch < kTrainingStretches; ++stretch) {
    const auto first = sorted.begin() + stretch * (cols - each) / (kTrainingStretches - 1);
    columns.insert(columns.end(), first, first + each);
  }
  Stamps stamps = stamps_of(order, columns);
  const Indices given = stamps.groups;
  for (Index p = 0; p < length(columns); ++p)
    stamps.groups[p] =
        p == 0 ? 0 : stamps.groups[p - 1] + (p % each == 0 || given[p] != given[p - 1]);
  return stamps;
}

// A row for each category, and a column for each of the `chosen`.
template <class S>
Mat<double> read_codes(WholeMatrix<S>& matrix, const Indices& categories, const Indices& chosen) {
  Mat<double> codes = Mat<double>::Constant(length(categories), length(chosen), kNaN);
  if (categories.empty()) return codes;
  Reals scale = Reals::Constant(matrix.rows, kNaN);
  scale(categories) = 1;
  matrix.choose(chosen, scale, {}).for_each([&](const Block<S>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      block.column(j).for_each_observed([&](Index i, S x) {
        const double code = real(x) * block.gain[j];
        if (code != std::round(code))
          refuse("feature ", i, " is a category, so it must hold integer codes, but working ",
                 chosen[first + j], " has ", code);
        codes(std::lower_bound(categories.begin(), categories.end(), i) - categories.begin(),
              first + j) = code;
      });
    }
  });
  return codes;
}

}  // namespace

template <class S>
void choose_training(WorkingSet<S>& working, const Columns<S>& verdicts, Ordering ordering,
                     FittedModel<S>& model) {
  WholeMatrix<S>& matrix = working.matrix();
  // Categories and order are learnt from as many samples as noisy numbers are.
  const bool exact = model.cutoff.is_exact() && model.categorical.empty() && !ordering.is_used();
  const auto m = static_cast<double>(matrix.rows);
  const double share = std::max(working.observed_share(), 1 / m);
  const double needed =
      kCoveragePerDirection *
      (exact ? 1 : static_cast<double>(length(model.fullest().strength) + 1) / share);
  const bool across = suits_across(working, model, ordering);
  const double wanted =
      across ? kInfinity
             : std::max(needed, std::min(kMostColumns,
                                         (exact ? kExactEntries : kMostEntries) / (m * share)));
  Indices chosen = working.numbers(
      static_cast<Index>(std::min(wanted, static_cast<double>(matrix.cols))), !exact);
  if (!exact) add_gappy_columns(verdicts, matrix.n_features(), chosen);
  Filling<S> filling;
  TrainingSet<S>& training = filling.training;
  training.rows = matrix.rows;
  const std::vector<std::uint8_t>& flagged = verdicts.outliers;
  if (!are_many(std::count(flagged.begin(), flagged.end(), 1), matrix.cols))
    filling.corrupt_score = training_tuning.absurd_score() * model.cutoff.tail;
  const auto is_corrupt = [&](Index j) {
    return verdicts.scores[j] > filling.corrupt_score * model.cutoff.of_bulk() * model.score_unit;
  };
  chosen.erase(std::remove_if(chosen.begin(), chosen.end(), is_corrupt), chosen.end());
  const Stamps stamps =
      ordering.is_used() ? choose_stretches(matrix.order, matrix.rows, matrix.cols) : Stamps{};
  const Indices stamped = sorted_set(stamps.columns);
  chosen.insert(chosen.end(), stamped.begin(), stamped.end());
  chosen = sorted_set(std::move(chosen));
  const Mat<double> codes = read_codes(matrix, model.categorical, chosen);
  const Eigen::ArrayX<Index> n_codes = (!codes.array().isNaN()).colwise().count();
  auto entries = static_cast<double>(n_codes.sum());
  for (const Index j : chosen) entries += static_cast<double>(verdicts.n_observed[j]);
  if (entries == 0 || std::max(entries, m) > std::numeric_limits<std::int32_t>::max()) return;
  require_room(entries * (sizeof(S) + sizeof(std::int32_t)), "a working of ", chosen.size(),
               " columns");

  // The first visit finds each column's place, and the second writes it there.
  const ColumnSet<S> columns = matrix.choose(chosen);
  // The numbers and the codes, in the order of their features.
  const auto for_each_entry = [&](const Block<S>& block, Index j, Index first, auto visit) {
    Index c = 0;
    const auto codes_before = [&](Index i) {
      for (; c < codes.rows() && model.categorical[c] < i; ++c) {
        if (!std::isnan(codes(c, first + j))) visit(model.categorical[c], S(codes(c, first + j)));
      }
    };
    block.column(j).for_each_observed([&](Index i, S x) {
      codes_before(i);
      visit(i, x);
    });
    codes_before(block.rows);
  };
  struct Key {
    std::uint64_t hash;
    Index column, observed;
  };
  std::vector<Key> keys(columns.size());
  columns.for_each([&](const Block<S>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      std::uint64_t hash = 0;
      for_each_entry(block, j, first, [&](Index, S x) { hash += scrambled(fingerprint(real(x))); });
      const Index observed = block.column(j).observed() + n_codes[first + j];
      keys[first + j] = {hash, first + j, block.gain[j] == 1 ? observed : 0};
    }
  });
  std::stable_sort(keys.begin(), keys.end(),
                   [](const Key& a, const Key& b) { return a.hash < b.hash; });
  filling.seed = static_cast<Index>(matrix.context.seed() >> 11);  // so that a double holds it
  training.starts.assign(1, 0);
  Indices starts(columns.size(), -1), numbers(columns.size());
  for (const Key& key : keys) {
    // In a stretch, an empty column is an outage to rehearse.
    if (key.observed == 0 &&
        !std::binary_search(stamped.begin(), stamped.end(), chosen[key.column]))
      continue;
    if (key.observed > 0) starts[key.column] = training.starts.back();
    numbers[key.column] = length(training.starts) - 1;
    if (across) training.numbers.push_back(chosen[key.column]);
    training.starts.push_back(static_cast<std::int32_t>(training.starts.back() + key.observed));
  }
  for (const Index j : stamps.columns)
    training.stamps.columns.push_back(
        numbers[std::lower_bound(chosen.begin(), chosen.end(), j) - chosen.begin()]);
  training.stamps.times = stamps.times;
  training.stamps.groups = stamps.groups;
  ordering.step = find_step(stamps);
  if (training.starts.back() == 0) return;
  training.features.resize(training.starts.back());
  training.values.resize(training.starts.back());
  columns.for_each([&](const Block<S>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      if (Index place = starts[first + j]; place >= 0) {
        for_each_entry(block, j, first, [&](Index i, S x) {
          training.features[place] = static_cast<std::int32_t>(i);
          training.values[place++] = x;
        });
      }
    }
  });
  model.filling = std::move(filling);
  model.ordering = std::move(ordering);
}

#define INSTANTIATE(S) \
  template void choose_training<S>(WorkingSet<S>&, const Columns<S>&, Ordering, FittedModel<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
