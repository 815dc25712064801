#include "impute/records.hpp"

#include <map>

#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct RecordsTuning {
  // The chance that two copies agree on a feature. They differ in those that the join brought in.
  Tunable<double> copies_agree{"records.copies_agree", 0.9};
  // A column is compared with the last records, up to this many, that hold its rarest repeated
  // value.
  Tunable<Index> most_candidates{"records.most_candidates", 32};
  // A column that is repeated in more than one of this many is a common state, and not one record.
  Tunable<Index> least_records{"records.least_records", 20};
  Tunable<Index> always_copies{"records.always_copies", 4};
  // So many features, spread over all, are evidence enough.
  Tunable<Index> most_linked_features{"records.most_linked_features", 256};
} records_tuning;

struct Entry {
  Index feature;
  double value;
  double others;  // the share of the feature's other values that equal this one
};
using EntryList = std::vector<Entry>;

template <class S>
std::vector<EntryList> entries_of(ThreadPool& pool, const TrainingSet<S>& training) {
  const Index stride = divide_up(training.rows, records_tuning.most_linked_features());
  std::vector<EntryList> columns(training.cols());
  std::vector<std::vector<double>> sorted(divide_up(training.rows, stride));
  for (Index j = 0; j < training.cols(); ++j) {
    for (Index p = training.starts[j]; p < training.starts[j + 1]; ++p) {
      if (stride > 1 && training.features[p] % stride != 0) continue;
      columns[j].push_back({training.features[p] / stride, real(training.values[p]), 0});
      sorted[columns[j].back().feature].push_back(columns[j].back().value);
    }
  }
  pool.for_each(length(sorted),
                [&](Index i, int) { std::sort(sorted[i].begin(), sorted[i].end()); });
  pool.for_each(training.cols(), [&](Index j, int) {
    for (Entry& entry : columns[j]) {
      const std::vector<double>& values = sorted[entry.feature];
      const auto [first, last] = std::equal_range(values.begin(), values.end(), entry.value);
      entry.others = static_cast<double>(last - first - 1) / static_cast<double>(values.size());
    }
  });
  return columns;
}

enum class Match { none, without_gaps, with_shared_gaps, with_other_gaps };

// The log odds of a match must outweigh the prior odds against it, of about `columns` to 1.
Match compare(const EntryList& a, const EntryList& b, Index features, Index columns) {
  Index common = 0;
  double log_odds = 0;
  for (auto x = a.begin(), y = b.begin(); x != a.end() && y != b.end();) {
    if (x->feature != y->feature) {
      ++(x->feature < y->feature ? x : y);
      continue;
    }
    ++common;
    log_odds +=
        x->value == y->value
            ? std::log(records_tuning.copies_agree() / x->others)
            : std::log((1 - records_tuning.copies_agree()) / (1 - std::max(x->others, y->others)));
    ++x, ++y;
  }
  const Index unshared_gaps = length(a) + length(b) - 2 * common;
  const Index shared_gaps = features - common - unshared_gaps;
  if (!(log_odds > std::log(static_cast<double>(columns)))) return Match::none;
  if (unshared_gaps > std::min(shared_gaps, common)) return Match::with_other_gaps;
  return shared_gaps > 0 ? Match::with_shared_gaps : Match::without_gaps;
}

}  // namespace

template <class S>
Records link_records(ThreadPool& pool, const TrainingSet<S>& training) {
  const std::vector<EntryList> columns = entries_of(pool, training);
  const Index n = training.cols(), most_copies = std::max(records_tuning.always_copies(),
                                                          n / records_tuning.least_records());
  const Index features =
      divide_up(training.rows, divide_up(training.rows, records_tuning.most_linked_features()));
  Records records;
  Index sharing = 0;  // the matches that share their gaps, less those that do not
  std::map<std::pair<Index, double>, Indices> by_rarest_value;
  for (Index j = 0; j < n; ++j) {
    const Entry* rarest = nullptr;
    for (const Entry& entry : columns[j]) {
      if (entry.others > 0 && (!rarest || entry.others < rarest->others)) rarest = &entry;
    }
    Index record = records.size();
    if (rarest) {
      Indices& candidates = by_rarest_value[{rarest->feature, rarest->value}];
      const auto end =
          candidates.rbegin() + std::min(records_tuning.most_candidates(), length(candidates));
      const auto match = std::find_if(candidates.rbegin(), end, [&](Index other) {
        const Indices& members = records.members[other];
        if (length(members) >= most_copies) return false;
        const Match found = compare(columns[j], columns[members[0]], features, n);
        sharing += (found == Match::with_shared_gaps) - (found == Match::with_other_gaps);
        return found == Match::with_shared_gaps || found == Match::without_gaps;
      });
      if (match != end) {
        record = *match;
      } else {
        candidates.push_back(record);
      }
    }
    if (record == records.size()) records.members.emplace_back();
    records.members[record].push_back(j);
    records.of_column.push_back(record);
  }
  if (sharing >= 0) return records;
  // Columns that are alike mostly fill each other here, and those that share gaps do so by chance.
  Records singles{consecutive(n), {}};
  for (Index j = 0; j < n; ++j) singles.members.push_back({j});
  return singles;
}

#define INSTANTIATE(S) template Records link_records<S>(ThreadPool&, const TrainingSet<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
