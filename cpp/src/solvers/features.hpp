// What the pattern of observations lets one know about each feature.
#pragma once

#include "basis/column_set.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail {

/// How often each feature is observed in the columns that `counted` marks.
template <class S>
Reals count_features(const ColumnSet<S>& columns, const std::vector<bool>& counted);

/// Whether the gaps have a pattern, such as long runs or bands, that links the features only
/// weakly.
template <class S>
bool has_banded_gaps(const ColumnSet<S>& columns, Random& random);

/// Numbers the sets of features that columns link, directly or through others; -1 for a feature
/// that the reader hides. The rest of the matrix is read only if `sample` leaves several sets.
template <class S>
Indices group_features(const ColumnSet<S>& sample);

}  // namespace robustmc::detail
