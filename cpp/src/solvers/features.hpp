// What the pattern of observations lets one know about each feature.
#pragma once

#include "basis/column_set.hpp"
#include "runtime/random.hpp"
#include "solvers/subspace.hpp"

namespace robustmc::detail {

/// Adds 1 to counts[i] for each row i that column j observes. A column with a basis of its own
/// observes a share of every row.
template <class S>
void count_observed(const Block<S>& block, Index j, Eigen::Ref<Reals> counts) {
  if (!block.packed || block.has_bases()) counts += block.packed ? block.observed_share(j) : 1;
  if (block.has_bases()) return;
  for (Index p = block.starts[j]; p < block.starts[j + 1]; ++p)
    counts[block.listed[p]] += block.packed ? 1 : -1;
}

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
