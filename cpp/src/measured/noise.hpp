// The M step for psi, beside error bars that are known.
#pragma once

#include "linalg/types.hpp"

namespace robustmc::detail::measured {

/// Sums over the cells of each row, or of all rows together. A cell has the precision l, and the
/// share q of its noise is left in its residual r.
struct NoiseTotals {
  Reals excess;       ///< Of l^2 (w |r|^2 - q sigma^2)
  Reals weight;       ///< Of l^2 q
  Reals information;  ///< Of l^2 q^2, times half the real numbers in a scalar

  explicit NoiseTotals(Index rows)
      : excess(Reals::Zero(rows)), weight(excess), information(excess) {}
  void operator+=(const NoiseTotals& other) {
    excess += other.excess;
    weight += other.weight;
    information += other.information;
  }
};

/// Rows differ in it only as far as chance does not explain. `signals` has the variance of each
/// row's signal, if there are several.
Reals next_noise(const NoiseTotals& totals, const Reals& old, const Reals& signals, double least);

}  // namespace robustmc::detail::measured
