// Draws the gaps of one column at a time, for multiple imputation.
//
// Draws are proper (Rubin 1987, section 4.2) if they differ as the gaps are uncertain and as the
// model is. So each has a `number`, the same in all its columns, which decides the model's errors:
// those of its means, of its spreads, and of the chances of its levels.
#pragma once

#include "impute/filler.hpp"

namespace robustmc::detail {

/// Draws the `gaps` of the column that the filler has open, into those places of `column`. That has
/// the other entries, in the input's units.
template <class S>
void draw_gaps(Filler<S>& filler, const Indices& gaps, std::uint64_t number, Random& random,
               Vec<S>& column);

}  // namespace robustmc::detail
