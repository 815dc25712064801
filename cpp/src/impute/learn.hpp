#pragma once

#include "robustmc/options.hpp"
#include "robustmc/results.hpp"

namespace robustmc::detail {

/// The model with its pending Filling learnt from its sample. Cells are hidden from every
/// predictor, and decide their weights, the width of the intervals, and the validation.
template <class S>
Model<S> learnt(Model<S> model, const Execution& execution);

}  // namespace robustmc::detail
