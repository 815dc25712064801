// Many coefficients that are each seen in a few samples, as the places of k-space are in frames.
//
// A row of the subspace would fit its few values, whatever they are. So the search runs only on the
// strongest coefficients, to tell exact data. The model across samples estimates the whole matrix,
// and the subspace is that of its estimate of the clean samples.
#pragma once

#include "across/across.hpp"
#include "extend/tall.hpp"

namespace robustmc::detail {

/// The matrix in the input's units, with a column for each feature, if it is of that kind: dense,
/// complex or in a basis, far taller than wide, and at most half observed.
template <class S>
std::optional<Mat<S>> read_if_thin(WholeMatrix<S>& matrix);

/// Without the noise, laid out as that.
template <class S>
AcrossEstimate<S> estimate_thin(ThreadPool& pool, const Mat<S>& values) {
  AcrossOptions options;
  options.has_noise = options.with_misses = true;
  return estimate_across(pool, values, options);
}

/// Empty if the matrix is not of that kind, or is exact. If not, the features that are never
/// observed have been hidden in the working set.
template <class S>
std::optional<Solution<S>> fit_thin(WorkingSet<S>& working_set, const TallMatrix<S>& center,
                                    const RecoverOptions& options, const Solve<S>& solve);

}  // namespace robustmc::detail
