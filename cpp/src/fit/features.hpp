// What the pattern of observations lets one know about each feature.
#pragma once

#include "fit/rank.hpp"

namespace robustmc::detail {

/// How often each feature is observed in the columns that `counted` marks.
template <class S>
Reals count_features(const ColumnSet<S>& columns, const Flags& counted);

/// Hides the features that have fewer observations in the `clean` columns than their rows have
/// unknowns, both in the matrix and in what was found.
template <class S>
Found<S> without_rare_features(Sample<S>& sample, Found<S> found, const Flags& clean);

/// Numbers the sets of features that the clean columns link; -1 for a hidden feature.
template <class S>
Indices group_features(Sample<S>& sample, const Flags& clean);

/// Whether the gaps have a pattern, such as long runs or bands, that links the features only
/// weakly.
template <class S>
bool has_banded_gaps(const ColumnSet<S>& columns, Random& random);

}  // namespace robustmc::detail
