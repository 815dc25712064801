// What the pattern of observations lets one know about each feature.
#pragma once

#include "input/column_set.hpp"
#include "model/subspace.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail {

/// How often each feature is observed in the columns that `counted` marks.
template <class S>
Reals count_features(const ColumnSet<S>& columns, const Flags& counted);

/// The subspace with zeros in all but the `kept` rows, of which there must be at least its rank.
template <class S>
Subspace<S> restricted(const Subspace<S>& subspace, const Flags& kept);

/// Whether the gaps have a pattern, such as long runs or bands, that links the features only
/// weakly.
template <class S>
bool has_banded_gaps(const ColumnSet<S>& columns, Random& random);

}  // namespace robustmc::detail
