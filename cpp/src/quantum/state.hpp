// One density matrix from its readings.
//
// It is U U^H plus some white noise, over its trace, so it is valid by construction. A reading is
// Student t about its expectation, with its shot noise and an excess variance that is learnt. The
// rank grows while the likelihood pays for its parameters.
#pragma once

#include <optional>

#include "quantum/readings.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail::tomography {

struct State {
  Mat<Complex> rho;
  double noise = 0;       ///< The typical standard deviation of a reading about it.
  double shot_noise = 0;  ///< What the shots alone would give; 0 without.
  bool is_ambiguous = false;
};

/// A state is not settled if it may be off by this share of its Frobenius norm.
constexpr double kUnsettledDistance = 0.45;
/// Whether errors of this variance in its expectations come to that.
inline bool is_unsettled(double variance, double purity, Index dimension) {
  return static_cast<double>(dimension) * variance > square(kUnsettledDistance) * purity;
}

/// With a given rank it has no white noise.
State fit_state(Readings& readings, std::optional<Index> rank, Random random);

/// The density matrix nearest to a Hermitian one.
Mat<Complex> nearest_state(const Mat<Complex>& hermitian, std::optional<Index> rank);

}  // namespace robustmc::detail::tomography
