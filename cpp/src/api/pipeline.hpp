// From a matrix to its fit: the sample, the subspace, the verdict on every column, and the filling.
#pragma once

#include "impute/fitted_model.hpp"
#include "input/whole_matrix.hpp"

namespace robustmc::detail {

/// When the model of extend/sparse.hpp is fitted.
enum class Sparsity {
  automatic,  ///< If the matrix is sparse and noisy, and the options allow it.
  ratings,    ///< Always.
  ignored
};

template <class S>
Recovery<S> run_pipeline(WholeMatrix<S>& matrix, const RecoverOptions& options,
                         Sparsity sparsity = Sparsity::automatic);

}  // namespace robustmc::detail
