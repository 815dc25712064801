// The Pauli expectations of a state (U U^H + c^2 I / d) / trace, and their derivatives.
//
// A word is i^|x & z| X^x Z^z for two masks of qubits. Its expectation is the Walsh-Hadamard
// transform, at z, of the diagonal rho[a, a ^ x]. So the words that share x cost one transform of
// length d together, and the d x d matrix is never formed.
#pragma once

#include "linalg/types.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail::tomography {

/// The parameters of a state: for each column of U its real and then its imaginary parts, and c.
using Parameters = Vec<double>;

class Readings {
 public:
  /// `expectations` has all 4^q words, with NaN where there is no reading. The identity is left
  /// out. `shots` is as long, or empty.
  Readings(ThreadPool& pool, const Reals& expectations, const Reals& shots);

  Index dimension() const { return dimension_; }
  Index size() const { return values.size(); }
  Index rank_of(const Parameters& x) const { return x.size() / (2 * dimension_); }

  /// Sets `misses` to the state's expectations less the readings. Returns twice their negative log
  /// likelihood, less its constant, under Student's t with these squared scales.
  double loss(const Parameters& x, const Reals& variances, double dof, Vec<double>& gradient);

  Reals values, misses;
  Reals shot_variances;  ///< Zero without shots.

 private:
  struct Sums {
    Vec<double> gradient;
    double loss = 0, along = 0;  // the second is the sum of each slope times its expectation
    Vec<double> transform, slopes, mirrored;
  };
  void add_group(Index group, const Parameters& x, double trace, const Reals& variances, double dof,
                 Sums& sums);

  ThreadPool& pool_;
  Index dimension_;
  Indices flips_, starts_;  // the mask x of each group of readings, and where they begin
  Indices phases_;          // the mask z of each reading
  std::vector<double> signs_;
  std::vector<Sums> sums_;
};

Mat<Complex> factor_of(const Parameters& x, Index dimension);
Mat<Complex> density_matrix_of(const Parameters& x, Index dimension);

}  // namespace robustmc::detail::tomography
