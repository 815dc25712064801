// What one reading of the entries shows: their scale, and each feature's count, sum and range.
#pragma once

#include "bayes/entries.hpp"

namespace robustmc::detail {

/// The range of some values, and how often each of its ends occurs.
struct Ends {
  double lowest = kInfinity, highest = -kInfinity;
  double at_lowest = 0, at_highest = 0;
  bool are_whole = true;

  void add(const Ends& other);
  auto fields() { return std::tie(lowest, highest, at_lowest, at_highest, are_whole); }
};

struct Census {
  Marks marks;
  double entries = 0, samples = 0;   ///< A sample counts if it has an entry.
  double squares = 0;                ///< About the centre.
  std::vector<double> counts, sums;  ///< For each feature.
  std::vector<Ends> ends;            ///< Likewise.

  Ends of_all() const;
  /// The deviation of the entries from their own features' means.
  double deviation_within() const;
  auto fields() { return std::tie(marks, entries, samples, squares, counts, sums, ends); }
};

struct CensusPass {
  static constexpr PassKind kKind = PassKind::census;
  Indices excluded;  ///< Columns of the whole matrix, ascending.

  auto fields() { return std::tie(excluded); }
  bool fits(Index) const { return true; }
  Census map(Context& context, const ColumnSet<double>& columns) const;
  static Message encode(Census census, Index) { return pack(census); }
  Census merge(const Answers<double>& answers) const;
};

/// Of the columns that are not excluded.
Census take_census(WholeMatrix<double>& matrix, Indices excluded);

}  // namespace robustmc::detail
