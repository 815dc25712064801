// Fits a Factorization by sweeps: the samples given the features, their prior, the features given
// the samples, their prior, and the noise.
//
//   Alternation fit(matrix, census);
//   fit.converge(gain, most);             // offsets alone
//   fit.add_factors(count, embedding);
//   fit.converge(gain, most);
//   Factorization model = fit.served();
#pragma once

#include "bayes/census.hpp"
#include "bayes/sweep.hpp"

namespace robustmc::detail {

/// Below this share of the variance, the sums of squares cancel and no longer show the noise.
constexpr double kLeastNoiseVariance = 1e-10;

/// At most `most`, and no more than a member has entries on average, which bounds the memory too.
Index affordable_factors(const Census& census, Index most);

/// A copy goes on from the same state.
class Alternation {
 public:
  /// The matrix must outlive it.
  Alternation(WholeMatrix<double>& matrix, const Census& census);

  Indices excluded;  ///< Columns that take no part in the sweeps to come, ascending.
  HoldOut hold_out;  ///< Nor do these entries.
  /// As in learn_prior. Independent posteriors switch off weak factors that would still predict:
  /// a value near 1 keeps them on, and one near 0 lets them go.
  double spare_variance = 1;

  /// Once. The embedding, which may have no row, gives the regressors of both priors.
  void add_factors(Index count, Matrix<double> embedding);
  /// Sweeps until one lowers the objective by less than `least_gain` for each entry. False if
  /// `most` sweeps do not get there.
  bool converge(double least_gain, Index most);

  /// The model as it serves samples that it may never have seen.
  Factorization served() const;
  /// Of a typical entry, standardised.
  double noise_variance() const { return features_.noise_variance; }

 private:
  double sweep();
  double solve_features(const Mat<double>& sums);
  void learn_noise(const Reals& counts, const Reals& squares);

  WholeMatrix<double>* matrix_;
  Flags seen_;
  Factorization model_;
  Prior features_;
  Reals precisions_, tightness_;
  Vec<double> sample_products_;  // as Sample's, averaged
};

}  // namespace robustmc::detail
