// A sweep that reads each column once and keeps nothing of it, so that it suits any number of them.
#pragma once

#include "fit/sweep.hpp"
#include "input/parts.hpp"

namespace robustmc::detail {

/// Leaves out the columns that `cutoff` flags. A column that is noisier than the typical one weighs
/// less in proportion. The sums of several sets of columns can be added.
template <class S>
SweepSums<S> sum_inliers(const ColumnSet<S>& columns, const Subspace<S>& start,
                         const Cutoff& cutoff);

/// The same for every column of a matrix.
template <class S>
struct InlierPass {
  static constexpr PassKind kKind = PassKind::sweep;
  Factors<S> factors;
  Cutoff cutoff;

  auto fields() {
    return std::tuple_cat(fields_of(factors),
                          std::tie(cutoff.threshold, cutoff.spread, cutoff.deviations, cutoff.dof));
  }
  bool fits(Index rows) const { return has_shape(factors, rows); }
  SweepSums<S> map(Context&, const ColumnSet<S>& all) const {
    return sum_inliers(all, Subspace<S>(factors), cutoff);
  }
  /// The bare numbers, so that answers can be added.
  static Message encode(SweepSums<S> sums, Index);
  SweepSums<S> merge(const Answers<S>& answers) const;
};

/// The subspace that those sums lead to.
template <class S>
Subspace<S> polished(ThreadPool& pool, const Subspace<S>& start, SweepSums<S> sums);

}  // namespace robustmc::detail
