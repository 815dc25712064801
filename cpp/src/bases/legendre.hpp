// Orthonormal Legendre polynomials at the Gauss nodes t_k, for signals x_k = sqrt(w_k) f(t_k).
#pragma once

#include "linalg/types.hpp"

namespace robustmc::detail {

/// It keeps only the nodes up to 0: symmetry gives the rest, and a recurrence each degree.
class Legendre {
 public:
  explicit Legendre(Index size);

  /// The coefficients of each column if `forward`, otherwise the signal that has them.
  Mat<double> transformed(const Mat<double>& x, bool forward) const;

 private:
  Reals nodes_, root_weights_;
};

}  // namespace robustmc::detail
