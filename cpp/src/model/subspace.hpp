#pragma once

#include <tuple>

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
  TallMatrix<S> directions;
  Reals strength;
  TallMatrix<S> center;  ///< One column, or none.

  Subspace() = default;
  Subspace(MatIn<S> u, const Reals& strengths, MatIn<S> center_column)
      : directions(u),
        strength(strengths.max(kLeastStrength).min(kMostStrength)),
        center(center_column) {}

  explicit Subspace(const Factors<S>& factors)
      : Subspace(as_eigen(factors.directions), as_eigen(factors.strength),
                 Eigen::Map<const Mat<S>>(factors.center.data(), factors.directions.rows,
                                          factors.center.empty() ? 0 : 1)) {}

  Factors<S> factors() const {
    return {to_matrix(directions.columns), to_vector(strength), to_vector(center.columns)};
  }

  Index rank() const { return directions.rank(); }
  Index rows() const { return directions.columns.rows(); }
  bool centered() const { return center.rank() > 0; }

  Subspace leading(Index count) const {
    return {directions.columns.leftCols(count), strength.head(count), center.columns};
  }
};

/// The numbers of a Factors, as fields of a message.
template <class S>
auto fields_of(Factors<S>& factors) {
  return std::tie(factors.directions.rows, factors.directions.cols, factors.directions.values,
                  factors.strength, factors.center);
}

/// Whether the sizes of its parts agree, for this many features.
template <class S>
bool has_shape(const Factors<S>& factors, Index rows) {
  const Matrix<S>& u = factors.directions;
  return u.rows == rows && u.cols == length(factors.strength) &&
         length(u.values) == u.rows * u.cols &&
         (factors.center.empty() || length(factors.center) == rows);
}

}  // namespace robustmc::detail
