// The model of model/objective.hpp, for a sample that has an operator or error bars of its own:
//
//   y_j = A_j (centre + s_j W v_j) + s_j e_j,     v_j ~ N(0, I),     e_ij ~ N(0, psi_i +
//   sigma_ij^2)
//
// All is in working units.
#pragma once

#include "detect/subspace_model.hpp"
#include "input/column_set.hpp"

namespace robustmc::detail::measured {

/// The cells that one sample has. One whose error bar is infinite is a gap.
template <class S>
struct Reading {
  Index column = 0;
  Indices rows;
  Vec<S> values;
  Reals variances;  ///< sigma^2
  double gain = 1;  ///< As in Block.

  Index size() const { return values.size(); }
  Reading only(const Flags& kept) const;
};

/// Of column j of a block, which begins at place `first` of the set.
template <class S>
Reading<S> read_column(const ColumnSet<S>& columns, const Block<S>& block, Index first, Index j);

template <class S>
struct Parameters {
  Mat<S> terms;  ///< The centre, if there is one, and then W.
  bool centered = false;
  Reals noise;  ///< psi: one for all the rows, or one for each.

  Index rank() const { return terms.cols() - centered; }
  double noise_of(Index row) const { return noise[noise.size() > 1 ? row : 0]; }
};

/// The noise variance of a typical cell, in whose units the scores are.
template <class S>
double typical_variance(const SubspaceModel<S>& model);
template <class S>
Parameters<S> parameters_of(const SubspaceModel<S>& model);

/// Of one sample's v. "Whitened" is times `whitening`, which gives every cell unit noise.
template <class S>
struct SamplePosterior {
  SamplePosterior() = default;
  /// `image` is A_j times the terms, at the reading's rows.
  SamplePosterior(const Reading<S>& reading, MatIn<S> image, const Parameters<S>& parameters);

  Vec<S> factors;
  Mat<S> covariance;  ///< Over s_j^2.
  Reals whitening;
  Vec<S> residual;  ///< Whitened, like the next two.
  double misfit = 0, energy = 0;
  double log_det = 0;  ///< Of the sample's covariance.

  double observed() const { return static_cast<double>(residual.size()); }
  double dof() const {
    return observed() - static_cast<double>(factors.size()) + real(covariance.trace());
  }
  double distance() const { return misfit + factors.squaredNorm(); }
  /// The posterior mean of s_j^2, under light tails.
  double scale() const;
  /// The factors, after a 1 if there is a centre.
  Vec<S> regressors(bool centered) const;
  /// Of A_j W v at some rows, over s_j^2. `loadings` is A_j W there.
  Reals signal_variances(MatIn<S> loadings) const;
};

}  // namespace robustmc::detail::measured
