// Which samples disagree with all the others, under the model across samples.
#pragma once

#include "linalg/types.hpp"

namespace robustmc::detail {

/// Those that the others predict far worse than most, from AcrossEstimate::misses. Every feature
/// has one vote: in k-space a change of contrast is large at a few places, and a movement at all.
Flags surprising_samples(const Mat<float>& misses);

}  // namespace robustmc::detail
