// From samples with an operator, a basis of their own or error bars to a subspace and its verdicts.
#pragma once

#include "detect/subspace_model.hpp"
#include "input/whole_matrix.hpp"

namespace robustmc::detail::measured {

template <class S>
struct MeasuredFit {
  Columns<S> columns;  ///< Labelled, with their coefficients on `scoring`.
  Validation validation;
  std::vector<double> spectrum;
  Indices feature_groups;
  Flags never_negative;  ///< For each feature of noisy, real data with no operator; or empty.
  Status status = Status::converged;
};

/// Sets all of the model but its axes, leverage and reference.
template <class S>
MeasuredFit<S> fit_measured(WholeMatrix<S>& matrix, const RecoverOptions& options, double precision,
                            SubspaceModel<S>& model);

}  // namespace robustmc::detail::measured
