// What one reading of the entries shows: their scale, and each feature's count and sum.
#pragma once

#include "bayes/entries.hpp"

namespace robustmc::detail {

struct Census {
  Marks marks;
  double entries = 0, samples = 0;  ///< A sample counts if it has an entry.
  double squares = 0;               ///< About the centre.
  double at_lowest = 0, at_highest = 0;
  std::vector<double> counts, sums;  ///< For each feature.

  auto fields() {
    return std::tie(marks, entries, samples, squares, at_lowest, at_highest, counts, sums);
  }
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
