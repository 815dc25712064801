#pragma once

#include "detect/subspace_model.hpp"
#include "input/column_set.hpp"
#include "input/operators.hpp"
#include "runtime/context.hpp"

namespace robustmc::detail {

/// The spectral norm of these columns' residuals, each scaled to unit length.
template <class S>
double ambiguity(Context& context, const Reader<S>& reader, const Subspace<S>& subspace,
                 Indices outliers);

/// `columns` holds the labels, and coefficients on model.scoring. `ambiguity_of` gets the outliers.
template <class S>
Diagnosis measure_conditions(Context& context, const Operators<S>& operators,
                             const SubspaceModel<S>& model, const Columns<S>& columns,
                             const std::function<double(Indices)>& ambiguity_of);

}  // namespace robustmc::detail
