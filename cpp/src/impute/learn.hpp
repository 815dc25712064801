// Learns a Filling: the schema, then the predictors, and then the rehearsal that weighs them.
#pragma once

#include "robustmc/options.hpp"
#include "robustmc/results.hpp"

namespace robustmc::detail {

/// The model with its pending Filling learnt from its sample.
template <class S>
Model<S> learnt(Model<S> model, const Execution& execution);

}  // namespace robustmc::detail
