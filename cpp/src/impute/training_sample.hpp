// The bounded sample that a Filling is learnt from.
#pragma once

#include "input/sample.hpp"
#include "robustmc/results.hpp"

namespace robustmc::detail {

/// A Filling that holds only its sample: random columns that the fit did not find corrupt, in an
/// order that their values decide.
template <class S>
Filling<S> pending_filling(Sample<S>& sample, const Fit<S>& fit, bool subspace_only);

/// That sample as a matrix, with these values in place of its own. NaN among them hides an entry.
template <class S>
ColumnSet<S> training_columns(ThreadPool& pool, const Filling<S>& pending, Index rows,
                              const std::vector<S>& values);

/// A Filling with the statistics of each feature in that sample, and nothing else. A feature that
/// varies by less than the share `precision` is constant.
template <class S>
Filling<S> described(const Filling<S>& pending, Index rows, double precision);

}  // namespace robustmc::detail
