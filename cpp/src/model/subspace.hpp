#pragma once

#include <tuple>

#include "linalg/masked_least_squares.hpp"
#include "robustmc/results.hpp"

namespace robustmc::detail {

/// A prior this weak moves no digit of a fit, yet keeps every system nonsingular.
constexpr double kMostStrength = 1e18;
/// A direction this far below the noise is as good as absent, yet stays a direction.
constexpr double kLeastStrength = 1e-3;

/// A factor model in working units: whitening * (x - center) = directions * c + noise.
template <class S>
struct Factors {
  Matrix<S> directions;          ///< Orthonormal.
  std::vector<double> strength;  ///< Standard deviation of each c over that of the noise.
  std::vector<S> center;         ///< Empty without `center`.
  /// A factor for each feature that makes their noise equal; empty if it is so already.
  std::vector<double> whitening = {};
  double noise_variance = 0;  ///< Of that noise; 0 if unknown.
};

/// The parameters of the model in objective.hpp: the working form of Factors.
template <class S>
struct Subspace {
  TallMatrix<S> directions;  ///< U, orthonormal in whitened units.
  Reals strength;
  TallMatrix<S> center;  ///< In working units: one column, or none.
  Reals whitening;       ///< Empty if the noise is the same in every feature.

  Subspace() = default;
  Subspace(MatIn<S> u, const Reals& strengths, MatIn<S> center_column, Reals whitening_of_rows = {})
      : directions(u),
        strength(strengths.max(kLeastStrength).min(kMostStrength)),
        center(center_column),
        whitening(std::move(whitening_of_rows)) {}
  explicit Subspace(const Factors<S>& factors);

  /// The variance is in whitened units.
  Factors<S> factors(double noise_variance) const;

  Index rank() const { return directions.rank(); }
  Index rows() const { return directions.columns.rows(); }
  bool centered() const { return center.rank() > 0; }
  /// The unknowns of one feature's row, and of the whole subspace among this many features.
  Index terms() const { return rank() + centered(); }
  double parameters(Index features) const {
    return static_cast<double>(terms()) * static_cast<double>(features - rank());
  }
  /// The largest share of any one feature that lies in the subspace.
  double most_leverage() const { return directions.rows.colwise().squaredNorm().maxCoeff(); }
  /// The whitening, or ones.
  Reals row_factors() const { return whitening.size() ? whitening : Reals::Ones(rows()); }

  /// U in working units, where it is no longer orthonormal.
  Mat<S> unwhitened() const;
  /// The same centre and noise, with other directions.
  Subspace with(MatIn<S> u, const Reals& strengths) const {
    return {u, strengths, center.columns, whitening};
  }
  Subspace leading(Index count) const {
    return with(directions.columns.leftCols(count), strength.head(count));
  }
  /// With zeros in all but the `kept` rows, of which there must be at least its rank.
  Subspace restricted(const Flags& kept) const;
  /// The same signal, with the noise spread evenly over the features.
  Subspace with_equal_noise() const;
};

/// The numbers of a Factors, as fields of a message.
template <class S>
auto fields_of(Factors<S>& factors) {
  return std::tie(factors.directions, factors.strength, factors.center, factors.whitening,
                  factors.noise_variance);
}

/// Whether the sizes of its parts agree, for this many features.
template <class S>
bool has_shape(const Factors<S>& factors, Index rows) {
  const Matrix<S>& u = factors.directions;
  return u.rows == rows && u.cols == length(factors.strength) &&
         length(u.values) == u.rows * u.cols &&
         (factors.center.empty() || length(factors.center) == rows) &&
         (factors.whitening.empty() || length(factors.whitening) == rows);
}

}  // namespace robustmc::detail
