#include "impute/training_sample.hpp"

#include "convex/seed.hpp"
#include "impute/bounds.hpp"
#include "linalg/statistics.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// The sample has at most this many columns and entries, unless the rank needs more. Exact data
// needs it only for each feature's range, and to show that hidden cells come back.
constexpr double kMostColumns = 3072, kMostEntries = 2 << 20, kExactEntries = 32 << 10;

// The same for a value and its multiples by a power of two, and for most values that round alike.
std::uint64_t fingerprint(double x) {
  int exponent = 0;
  return static_cast<std::uint64_t>(std::llround(std::ldexp(std::frexp(x, &exponent), 20)));
}

double lesser(double a, double b) { return std::min(a, b); }
Complex lesser(Complex a, Complex b) {
  return {std::min(a.real(), b.real()), std::min(a.imag(), b.imag())};
}

}  // namespace

template <class S>
Filling<S> pending_filling(Sample<S>& sample, const Fit<S>& fit, bool subspace_only) {
  WholeMatrix<S>& matrix = sample.matrix();
  const Model<S>& model = fit.model;
  const bool exact = model.cutoff.threshold == 0;
  const auto m = static_cast<double>(matrix.rows);
  const double share = std::max(sample.observed_share(), 1 / m);
  const double needed =
      kCoveragePerDirection *
      (exact ? 1 : static_cast<double>(length(model.filling().strength) + 1) / share);
  const double wanted = std::max(
      needed, std::min(kMostColumns, (exact ? kExactEntries : kMostEntries) / (m * share)));
  Indices chosen;
  for (const Index j : sample.numbers(
           static_cast<Index>(std::min(wanted, static_cast<double>(matrix.cols))), !exact)) {
    if (!(fit.columns.scores[j] > kCorruptScore * model.cutoff.of_bulk() * model.score_unit))
      chosen.push_back(j);
  }
  double entries = 0;
  for (const Index j : chosen) entries += static_cast<double>(fit.columns.n_observed[j]);
  if (entries == 0 || std::max(entries, m) > std::numeric_limits<std::int32_t>::max()) return {};
  require_room(entries * (sizeof(S) + sizeof(std::int32_t)), "a sample of ", chosen.size(),
               " columns");

  // The first visit finds each column's place, and the second writes it there.
  const ColumnSet<S> columns = matrix.choose(std::move(chosen));
  struct Key {
    std::uint64_t hash;
    Index column, observed;
  };
  std::vector<Key> keys(columns.size());
  columns.for_each([&](const Block<S>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      std::uint64_t hash = 0;
      block.column(j).for_each_observed(
          [&](Index, S x) { hash += scrambled(fingerprint(real(x))); });
      keys[first + j] = {hash, first + j, block.gain[j] == 1 ? block.column(j).observed() : 0};
    }
  });
  std::stable_sort(keys.begin(), keys.end(),
                   [](const Key& a, const Key& b) { return a.hash < b.hash; });
  Filling<S> filling;
  filling.subspace_only = subspace_only;
  filling.seed = static_cast<Index>(matrix.context.seed() >> 11);  // so that a double holds it
  filling.sample_starts.assign(1, 0);
  Indices starts(columns.size(), -1);
  for (const Key& key : keys) {
    if (key.observed == 0) continue;
    starts[key.column] = filling.sample_starts.back();
    filling.sample_starts.push_back(static_cast<std::int32_t>(starts[key.column] + key.observed));
  }
  if (filling.sample_starts.back() == 0) return {};
  filling.sample_rows.resize(filling.sample_starts.back());
  filling.sample_values.resize(filling.sample_starts.back());
  columns.for_each([&](const Block<S>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      if (Index place = starts[first + j]; place >= 0) {
        block.column(j).for_each_observed([&](Index i, S x) {
          filling.sample_rows[place] = static_cast<std::int32_t>(i);
          filling.sample_values[place++] = x;
        });
      }
    }
  });
  return filling;
}

template <class S>
ColumnSet<S> training_columns(ThreadPool& pool, const Filling<S>& pending, Index rows,
                              const std::vector<S>& values) {
  const Index n = length(pending.sample_starts) - 1;
  const auto view = compressed_columns(values.data(), pending.sample_rows.data(),
                                       pending.sample_starts.data(), rows, n);
  return {pool, Reader<S>(view), consecutive(n)};
}

template <class S>
Filling<S> described(const Filling<S>& pending, Index rows, double precision) {
  std::vector<std::vector<S>> by_feature(rows);
  for (Index p = 0; p < length(pending.sample_values); ++p)
    by_feature[pending.sample_rows[p]].push_back(pending.sample_values[p]);
  Filling<S> filling;
  filling.subspace_only = pending.subspace_only;
  for (std::vector<S>& values : by_feature) {
    const auto count = static_cast<double>(values.size());
    if (values.empty()) values.push_back(0);
    S sum = 0, lowest = values[0], negated_highest = -values[0];
    for (const S x : values) {
      sum += x;
      lowest = lesser(lowest, x);
      negated_highest = lesser(negated_highest, -x);
    }
    const S middle = median_of<S>(as_eigen(values));
    if (fits_to_rounding(abs2(lowest + negated_highest), abs2(middle), precision)) {
      values.assign(1, lowest = middle);
      negated_highest = -middle;
    }
    const S mean = lowest == -negated_highest ? lowest : sum / count;
    double squares = 0;
    for (const S x : values) squares += abs2(x - mean);
    filling.count.push_back(count);
    filling.mean.push_back(mean);
    filling.median.push_back(middle);
    filling.lowest.push_back(lowest);
    filling.highest.push_back(-negated_highest);
    filling.deviation.push_back(std::sqrt(squares / std::max(1.0, count)));
  }
  return filling;
}

#define INSTANTIATE(S)                                                             \
  template Filling<S> pending_filling<S>(Sample<S>&, const Fit<S>&, bool);         \
  template ColumnSet<S> training_columns<S>(ThreadPool&, const Filling<S>&, Index, \
                                            const std::vector<S>&);                \
  template Filling<S> described<S>(const Filling<S>&, Index, double);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
