#pragma once

#include "basis/column_set.hpp"

namespace robustmc::detail {

/// For each of some features, a random few of the columns that observe it.
///
/// Each column draws a lot from its number and `salt`, and the lowest lots are kept. The result
/// therefore depends neither on the order of reading nor on how the matrix is split.
struct Sightings {
  Indices features;
  Index wanted = 0;  ///< For each feature.
  Index salt = 0;
  bool zeros_count = false;      ///< Whether a column of zeros will do.
  std::vector<Indices> columns;  ///< For each feature; numbered as in the whole matrix.

  /// Looks through every column of a matrix or part.
  template <class S>
  void search(const ColumnSet<S>& all);
  void operator+=(const Sightings& other);

 private:
  void keep_lowest(Indices& found) const;
};

}  // namespace robustmc::detail
