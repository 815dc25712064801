#pragma once

#include "linalg/masked_least_squares.hpp"
#include "robustmc/results.hpp"

namespace robustmc::detail {

/// A prior this weak moves no digit of a fit, yet keeps every system nonsingular.
constexpr double kMostStrength = 1e15;
/// A direction this far below the noise is as good as absent, yet stays a direction.
constexpr double kLeastStrength = 1e-3;

/// The working form of Factors: x = center + U c + noise, where c_i is strength_i times as large
/// as the noise. Only that ratio is modelled, so each column may have a size of its own.
template <class S>
struct Subspace {
  Frame<S> frame;
  Reals strength;
  Frame<S> center;  ///< One column, or none.

  Subspace() = default;
  Subspace(MatIn<S> directions, const Reals& strengths, MatIn<S> center_column)
      : frame(directions),
        strength(strengths.max(kLeastStrength).min(kMostStrength)),
        center(center_column) {}

  explicit Subspace(const Factors<S>& factors)
      : Subspace(as_eigen(factors.directions), as_eigen(factors.strength),
                 Eigen::Map<const Mat<S>>(factors.center.data(), factors.directions.rows,
                                          factors.center.empty() ? 0 : 1)) {}

  Factors<S> factors() const {
    return {to_matrix(frame.columns), to_vector(strength), to_vector(center.columns)};
  }

  Index rank() const { return frame.rank(); }
  Index rows() const { return frame.columns.rows(); }
  bool centered() const { return center.rank() > 0; }

  Subspace leading(Index count) const {
    return {frame.columns.leftCols(count), strength.head(count), center.columns};
  }
};

}  // namespace robustmc::detail
