// What a subspace says about each of some samples: the E step.
#pragma once

#include "input/column_set.hpp"
#include "model/objective.hpp"
#include "model/projector.hpp"

namespace robustmc::detail {

template <class S>
struct Posterior : Distances {
  Mat<S> coefficients;  ///< Their posterior mean.
  Mat<S> covariance;    ///< Their posterior covariance over the sample's noise variance, packed.

  void resize(Index rank, Index count);
  /// Some columns' coefficients, with a row of ones put before them if `terms` is one more.
  Mat<S> regressors(Index first, Index count, Index terms) const;
  /// Takes column j out of the objective.
  void leave_out(Index j) {
    observed[j] = used[j] = misfit[j] = prior[j] = log_det[j] = energy[j] = 0;
  }
};

/// Fills in the posterior of the block's columns, from place `first` on. A column of zeros lies in
/// every subspace through the origin, so without a centre it is left out.
template <class S>
void infer(Projector<S>& projector, const Block<S>& block, Index first, Posterior<S>& posterior);

template <class S>
Posterior<S> infer(const ColumnSet<S>& columns, const Subspace<S>& subspace);

/// The sum of weights[j] c_j c_j^H.
template <class S>
Mat<S> weighted_moment(const Mat<S>& c, const Reals& weights);

}  // namespace robustmc::detail
