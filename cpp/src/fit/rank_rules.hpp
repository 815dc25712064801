// Reads the rank off the directions' shares of the residuals.
//
// A direction is real if its share exceeds the largest that pure noise gives, as in parallel
// analysis (Horn 1965), with the edge of Marchenko and Pastur's law in place of a simulation. Gaps
// are filled from every real direction. Samples are scored on those that stand out.
//
//   const Index real = count_real(order_directions(columns, state, features,
//   precision).directions);
#pragma once

#include "linalg/types.hpp"

namespace robustmc::detail {

/// The search may end on a fading spectrum from this rank on.
constexpr Index kFadingRank = 32;

struct Direction {
  /// The share of a column's remaining residual that it removes, averaged over the columns that
  /// do not yet fit exactly.
  double share;
  double chance;   ///< The most that any direction could remove if the residuals were pure noise.
  bool completes;  ///< It makes more columns fit exactly than free parameters can explain.

  bool is_real() const { return share > chance || completes; }
};

/// The number of directions up to and including the last real one; 0 if none is real.
Index count_real(const std::vector<Direction>& directions);

/// The place of the last direction that completes some columns: the rank of exact data.
Index count_completing(const std::vector<Direction>& directions);

/// Whether a slowly decaying spectrum has faded, so that further directions are not worth finding.
bool has_faded(const std::vector<Direction>& directions);

/// The rank to judge noisy columns by: the place of the last direction that stands out, or all of
/// them if none does. Past `most`, so few degrees of freedom are left that every share is large,
/// and only a gap counts: to noise, or a far wider one.
Index count_outstanding(const std::vector<Direction>& directions, bool noise_follows, Index most);

}  // namespace robustmc::detail
