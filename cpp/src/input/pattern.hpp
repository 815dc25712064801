// The index arrays of a sparse matrix. They are checked as they are read, never trusted.
#pragma once

#include "linalg/types.hpp"

namespace robustmc::detail {

/// The places of one column's entries among all that are stored.
struct StoredRange {
  Index first;
  Index count;
};

StoredRange stored_range(const Pattern& pattern, Index column);

/// Writes the rows of a column's entries. Throws unless they ascend and are below `n_rows`.
void stored_rows(const Pattern& pattern, Index column, Index n_rows, Index* out);

}  // namespace robustmc::detail
