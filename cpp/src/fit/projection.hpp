// Variable projection: a Gauss-Newton step for the subspace, with the coefficients eliminated.
//
// A plain sweep holds the coefficients still while it moves the rows. Where gaps come in long runs
// the two must move together, and plain sweeps converge slowly. This step allows for that. It also
// allows for columns with bases of their own, whose normal equations a plain sweep only
// approximates.
//
// With H the rows' own matrices, P_j the posterior covariance and R_j the observation of column j,
// the step D solves
//
//   H D - (1 - to_sweep) sum_j w_j R_j^H U P_j U^H R_j D c_j c_j^H + even h D = gradient
//
// where h is the mean diagonal of H.
#pragma once

#include "fit/sweep.hpp"
#include "input/column_set.hpp"

namespace robustmc::detail {

constexpr Index kMostGradientIterations = 300;

struct Damping {
  double to_sweep = 0;  ///< At 1 the step is that of a plain sweep.
  /// Holds weak directions back as much as strong ones, which leads far more starts to the best
  /// optimum (Hong and Fitzgibbon 2015).
  double even = 0;
};

/// Marquardt's (1963) schedule: ten times as much after a step that failed, a tenth after any
/// other.
inline double next_damping(double damping, bool failed, double least) {
  constexpr double kFactor = 10;
  return std::max(least, failed ? damping * kFactor : damping / kFactor);
}

template <class S>
class Projection {
 public:
  /// The arguments must outlive it. `sums` are those of the same posterior and weights.
  Projection(const ColumnSet<S>& columns, const Subspace<S>& subspace,
             const Posterior<S>& posterior, const Reals& weights, const SweepSums<S>& sums);

  /// The change of `current_rows`, by conjugate gradients. Where those take longer than to factor
  /// the matrix, it does that, and sets `factored` so that later steps do so at once. It takes no
  /// longer than `most` iterations would: a truncated step still descends.
  Mat<S> step(Damping damping, bool& factored, Index most = kMostGradientIterations);
  /// What the steps so far have cost, in iterations: each is a pass over the columns.
  double passes() const { return passes_; }

  /// How many times as much as a plain sweep this step expects to gain.
  double advantage(const Mat<S>& step) const;

 private:
  Mat<S> inverse_rows(const Reals& ridge) const;
  Mat<S> times_rows(const SweepSums<S>& sums, const Mat<S>& x) const;
  Mat<S> absorbed(const Mat<S>& x);
  Mat<S> absorbed_blocks() const;
  bool iterate(Damping damping, Index most, Mat<S>& step);
  Mat<S> factor(Damping damping);

  const ColumnSet<S>& columns_;
  const Subspace<S>& subspace_;
  const Posterior<S>& posterior_;
  const Reals& weights_;
  const SweepSums<S>& sums_;
  double passes_ = 0;
  Mat<S> gradient_;
  Reals diagonal_;  // h, for each term
  Mat<S> blocks_;   // the sum above for each pair of rows, once it is needed
  std::vector<Buffer<S>> values_;
};

}  // namespace robustmc::detail
