// The M step for each feature's noise psi_i, and the floors that keep it from vanishing.
//
//   psi_i <- psi_i * (weighted squared residuals + leverages) / observations
//
// is the EM step of factor analysis (Rubin and Thayer 1982). Its likelihood is greatest at psi_i =
// 0 for a feature that the others give exactly: a Heywood case. The floors rule that out.
//
//   NoiseStep step = noise_step(noise_sums(columns, subspace, posterior, weights), least, terms,
//   false);
#pragma once

#include "input/units.hpp"
#include "model/posterior.hpp"

namespace robustmc::detail {

/// Noise is kept this far above rounding. Data that would go lower is tried as exact data instead.
constexpr double kAboveRounding = 100;

/// The least that each psi_i may be, in working units.
struct NoiseLimits {
  Reals least;   ///< What the feature's own values say: ties must not pass for precision.
  Reals spread;  ///< The size against which psi_i is compared with the other features'.
  Flags varies;
  bool are_from_ties = false;  ///< Most of `least`, and not from rounding.

  /// `least`, raised to a small share of what the noisier features have under this whitening and
  /// variance. A copied feature would otherwise have no noise, and the likelihood no bound.
  Reals floors(const Reals& whitening, double noise_variance) const;
};

/// `precision` is the relative rounding of the numbers.
template <class S>
NoiseLimits noise_limits(const FeatureStatistics<S>& statistics, double precision);

/// Sums over the weighted columns that observe each feature.
struct NoiseSums {
  Reals count;
  Reals squares;   ///< Of w_j |residual_ij|^2.
  Reals leverage;  ///< Of the share that the cell has in its own fitted value.

  void operator+=(const NoiseSums& other);
};

template <class S>
NoiseSums noise_sums(const ColumnSet<S>& columns, const Subspace<S>& subspace,
                     const Posterior<S>& posterior, const Reals& weights);

/// The factor by which the noise variance should change. The EM step, (squares + leverage) / count,
/// never worsens the objective. The over-relaxed one, squares / (count - leverage), has the same
/// fixed point and is far quicker. Without a degree of freedom left, the factor is 1.
double noise_factor(double squares, double leverage, double count, bool over_relaxed);

struct NoiseStep {
  Reals factors;
  /// The share of the modelled noise that the residuals have. A feature at its floor has less.
  double noisy_share = 1;
};

/// That factor for each feature, but at least `least`. The features part from their common factor
/// only as far as chance does not explain.
NoiseStep noise_step(const NoiseSums& sums, const Reals& least, Index terms, bool over_relaxed);

}  // namespace robustmc::detail
