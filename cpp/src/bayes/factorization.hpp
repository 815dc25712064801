// The fitted model of side.hpp: the features' posteriors, and the prior of a sample. A sample's own
// posterior is never kept. It follows from its entries, so old and new samples are served alike.
#pragma once

#include "bayes/entries.hpp"
#include "bayes/side.hpp"

namespace robustmc::detail {

struct Factorization {
  Marks marks;
  /// A column for each feature. A sample's regressors are the log of its count, and the mean of the
  /// columns of its features. It has no row if the samples' prior has no regressors.
  Matrix<double> embedding;
  Prior samples;
  Matrix<double> moments;     ///< A column for each feature.
  std::vector<double> noise;  ///< Each feature's variance, for a typical sample.
  /// The mean of the samples' terms, which is all that is known of one with no entry.
  std::vector<double> typical;

  bool is_fitted() const { return moments.cols > 0; }
  Index terms() const { return samples.terms(); }
  /// (1, u_i, a_i) in the columns, which gives the estimates with Sample::weights.
  Mat<double> loadings() const;

  auto fields() { return std::tie(marks, embedding, samples, moments, noise, typical); }
  void archive(const Archive& own, Index features);
  bool is_sound(Index features) const;
};

/// The posterior of one sample at a time, and what it says of that sample's entries, all
/// standardised. It holds scratch memory: use one for each thread. The model must outlive it.
class Sample {
 public:
  explicit Sample(const Factorization& model);

  void infer(const Entries& entries);
  const Member& posterior() const { return posterior_; }
  const Vec<double>& regressors() const { return regressors_; }
  /// (b_j, v_j, 1)
  const Vec<double>& weights() const { return weights_; }
  /// A lower bound on that of the entries which it was inferred from.
  double log_density(const Entries& entries) const;
  /// Their residuals, over what the noise and the features' uncertainty give a new, clean sample.
  double distance(const Entries& entries) const;

  double mean(Index i) const;
  double noise_variance(Index i) const { return model_->noise[i] / posterior_.precision; }
  /// With the noise, and the uncertainty of both sides.
  double variance(Index i) const;

  /// Weights from its posterior, which `drawn` then uses.
  void draw(Random& random);
  /// Entry i without noise. `of_feature` must give the same numbers for every sample of one draw.
  double drawn(Index i, Random of_feature) const;

 private:
  const Factorization* model_;
  SumsLayout layout_;
  SideSolver solver_;
  Member posterior_;
  Vec<double> sums_, regressors_, weights_, drawn_;
  // E[weights weights'], packed and doubled off the diagonal; empty until it is needed.
  mutable Vec<double> products_;
};

}  // namespace robustmc::detail
