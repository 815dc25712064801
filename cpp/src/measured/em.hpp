// EM for the model of sample.hpp.
//
// With c_j = (1, v_j), its weight w_j and T_j = w_j c_j c_j^H + its covariance, the terms X solve
//
//   sum_j A_j^H L_j A_j X T_j + X diag(alpha) = sum_j w_j A_j^H L_j y_j c_j^H
//
// where L_j has the cells' precisions. Without an operator that is a small system for each row.
// With one it takes conjugate gradients, preconditioned by the mean Gram matrix and the mean T.
// Each direction's prior precision alpha is learnt.
#pragma once

#include "measured/reading_set.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail::measured {

/// It always holds the E step of its parameters. The set must outlive it.
template <class S>
class Em {
 public:
  /// A residual within `rounding` of its sample's size is rounding.
  Em(const ReadingSet<S>& set, Parameters<S> parameters, double nu, double rounding);
  /// The same fit, for other readings of the same operators.
  Em on(const ReadingSet<S>& set) const;

  const ReadingSet<S>& set() const { return *set_; }
  const Parameters<S>& parameters() const { return parameters_; }
  const std::vector<SamplePosterior<S>>& posteriors() const { return posteriors_; }
  Index rank() const { return parameters_.rank(); }
  /// The dimensions of the signals that the readings say anything of.
  Index n_seen() const { return n_seen_; }
  /// The noise variance of a typical cell, with its error bar.
  double typical_variance() const { return own_variance() + typical_bar_; }
  double own_variance() const { return std::exp(parameters_.noise.log().mean()); }
  /// Twice the negative log likelihood, or once for complex numbers, less a constant.
  double objective() const;
  const Reals& weights() const { return weights_; }
  double nu() const { return nu_; }

  void set_nu(double nu);
  void set_noise(double variance) {
    parameters_.noise.setConstant(variance);
    expect();
  }
  void step(bool learns_terms = true);

  /// What each sample would add to the objective without each direction.
  Mat<double> losses() const;
  /// Only these orthonormal combinations of its directions.
  void keep(const Mat<S>& directions);
  /// Adds the leading axes of the residuals: at least `least`, and up to `most` that stand out.
  void grow(Index least, Index most, Random& random);

 private:
  struct Sums;
  void expect();
  Mat<S> moment_of(Index j) const;
  Sums sums() const;
  Gram<S> gram() const;
  void step_terms(const Sums& sums);
  Mat<S> solve(const Mat<S>& right, const std::function<Mat<S>(const Mat<S>&)>& precondition) const;

  const ReadingSet<S>* set_;
  Parameters<S> parameters_;
  double nu_, rounding_;
  double typical_bar_ = 0, least_noise_ = 0;  // both are variances
  std::shared_ptr<const Gram<S>> shape_;      // of an operator, for a mean precision of 1
  Index n_seen_ = 0;
  Reals determined_, prior_;  // for each direction, the numbers that the data decides; alpha
  typename ReadingSet<S>::Images images_;
  std::vector<SamplePosterior<S>> posteriors_;
  Reals distances_, weights_;
};

}  // namespace robustmc::detail::measured
