// Guards against a Filling that was damaged, or put together by hand.
#pragma once

#include "robustmc/results.hpp"

namespace robustmc::detail {

/// Whether its sizes and links agree with each other and with the model, so that reading is safe.
template <class S>
bool has_sound_filling(const Model<S>& model);

}  // namespace robustmc::detail
