// What the measured worth of each direction says about the rank.
#pragma once

#include "linalg/types.hpp"

namespace robustmc::detail {

struct Direction {
  /// The share of a column's remaining residual that it removes, averaged over the columns that
  /// do not yet fit exactly.
  double share;
  double chance;   ///< The most that any direction could remove if the residuals were pure noise.
  bool completes;  ///< It makes more columns fit exactly than free parameters can explain.
  double exact;    ///< The fraction of columns that fit exactly with it.

  bool is_real() const { return share > chance || completes; }
};

/// The place of the last real direction.
Index count_real(const std::vector<Direction>& directions);

bool is_mostly_exact(const std::vector<Direction>& directions);

/// How many directions to try next: as many again, but at least `least`. 0 once a slowly decaying
/// spectrum has faded.
Index next_growth(const std::vector<Direction>& directions, Index least);

/// The rank to judge columns by: the place of the last direction that stands out, or all of them if
/// none does. `coverage` is the number of observations per feature.
Index count_outstanding(const std::vector<Direction>& directions, bool noise_follows,
                        double coverage);

}  // namespace robustmc::detail
