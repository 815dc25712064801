// The bounded set of samples that the predictors learn from, in working units.
#pragma once

#include "input/column_set.hpp"
#include "runtime/random.hpp"
#include "series/series.hpp"
#include "stats/schema.hpp"

namespace robustmc::detail {

/// Columns that are copies of each other, as after a join, are one record. Whatever holds out a
/// column must hold out its record, or a copy would give the answer away.
struct Records {
  Indices of_column;
  std::vector<Indices> members;

  Index size() const { return length(members); }
  double copies(Index column) const {
    return static_cast<double>(members[of_column[column]].size());
  }
};

/// Whether this member of an ensemble learns without the record. Each set of `folds` members deals
/// the records out afresh, in turns, so that the folds are equal.
inline bool is_left_out(Index folds, Index member, Index record) {
  const std::uint64_t turn = scrambled(scrambled(member / folds + 1) + record / folds) >> 1;
  return (static_cast<Index>(turn % folds) + record) % folds == member % folds;
}

/// In a rehearsal: which record of the training set a column is, and which gaps are asked for.
struct Trial {
  Index record;
  Flags asked;  ///< For each feature that is no category.

  bool asks(Index first, Index count) const { return asked.segment(first, count).any(); }
};

/// Compressed columns: those of column j are at the places starts[j] to starts[j + 1] - 1.
template <class S>
struct TrainingSet {
  Index rows = 0;
  std::vector<std::int32_t> starts, features;
  std::vector<S> values;  ///< NaN hides one.
  Records records = {};
  /// These features hold the places of their levels, and the reader hides them.
  Indices categories = {};
  Stamps stamps = {};  ///< The columns that form stretches, if the samples have an order.
  /// Of each column in the matrix, if the model across samples is to learn from them; or empty.
  Indices numbers = {};

  Index cols() const { return length(starts) - 1; }
  Index observed(Index j) const { return starts[j + 1] - starts[j]; }
  /// The place of feature i in column j, or -1 at a gap.
  Index place_of(Index i, Index j) const {
    const auto end = features.begin() + starts[j + 1];
    const auto found = std::lower_bound(features.begin() + starts[j], end, i);
    return found != end && *found == i ? found - features.begin() : -1;
  }
  Index n_numbers() const { return rows - length(categories); }
  /// The entries that are no categories', and their share of all such cells.
  double observed_numbers() const {
    const Reals scale = scale_of_numbers();
    return static_cast<double>(
        std::count_if(features.begin(), features.end(), [&](Index i) { return scale[i] == 1; }));
  }
  double observed_share() const {
    return observed_numbers() / (static_cast<double>(n_numbers()) * static_cast<double>(cols()));
  }
  Reals scale_of_numbers() const {
    Reals scale = Reals::Ones(rows);
    scale(categories) = kNaN;
    return scale;
  }

  /// The set must outlive these.
  Reader<S> reader() const {
    return Reader<S>(
        compressed_columns(values.data(), features.data(), starts.data(), rows, cols()),
        scale_of_numbers());
  }
  ColumnSet<S> columns(ThreadPool& pool) const { return {pool, reader(), consecutive(cols())}; }

  /// Of those stretches.
  Series series(const Ordering& ordering) const {
    Series series = lay_out(stamps, ordering, rows);
    for (Index t = 0; t < series.steps(); ++t) {
      const Index j = series.columns[t];
      if (j < 0) continue;
      for (Index p = starts[j]; p < starts[j + 1]; ++p)
        series.values(features[p], t) = real(values[p]);
    }
    return series;
  }

  /// The values of each feature that are not hidden.
  std::vector<std::vector<S>> by_feature() const {
    std::vector<std::vector<S>> lists(rows);
    for (std::vector<S>& list : lists) list.reserve(length(values) / rows);
    for (Index p = 0; p < length(values); ++p) {
      if (!is_missing(values[p])) lists[features[p]].push_back(values[p]);
    }
    return lists;
  }

  /// As it was chosen, before its records are linked. It may be empty.
  void archive(const Archive& own, Index n_features, bool has_order) {
    own("starts", starts);
    own("features", features);
    own("values", values);
    own("columns", stamps.columns);
    own("times", stamps.times);
    own("groups", stamps.groups);
    if (starts.empty()) return;
    rows = n_features;
    own.require(are_starts(starts, cols(), length(features)) && !features.empty() &&
                features.size() == values.size() && stamps.columns.empty() != has_order &&
                stamps.times.size() == stamps.columns.size() &&
                stamps.groups.size() == stamps.columns.size());
    for (const Index i : features) own.require(i >= 0 && i < rows);
    for (const Index j : stamps.columns) own.require(j >= 0 && j < cols());
  }
};

}  // namespace robustmc::detail
