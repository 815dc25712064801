// The paper's Algorithm 1, from the sample to the verdict on every column.
#pragma once

#include "input/whole_matrix.hpp"

namespace robustmc::detail {

template <class S>
Fit<S> run_pipeline(WholeMatrix<S>& matrix, const RecoverOptions& options);

}  // namespace robustmc::detail
