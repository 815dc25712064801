// How much each column counts in a sweep.
#pragma once

#include "fit/sweep.hpp"
#include "input/column_set.hpp"

namespace robustmc::detail {

/// Columns that fit exactly prove something if their degrees of freedom outnumber the parameters
/// fitted to them by this factor.
constexpr double kOverdetermined = 1.5;

struct WeightRule {
  double precision;       ///< A relative residual below this is rounding.
  double floor_quantile;  ///< The floor lies at this quantile of the noise, or above.
  bool by_feature;        ///< The same must hold among the columns that observe each feature.
};

/// 1 / (the column's noise variance + a floor). As clean columns come to fit exactly they outweigh
/// the rest without bound, so exact data is recovered to rounding.
/// `pull` is each column's influence in the last sweep.
template <class S>
Reals robust_weights(const ColumnSet<S>& columns, const Subspace<S>& subspace,
                     const Posterior<S>& posterior, const Reals& pull, const WeightRule& rule);

/// Each column's share in deciding the subspace, between 0 and 1: its hat value in the weighted
/// regression on `regressors`, whose matrix is `moment`.
template <class S>
Reals influence(const Mat<S>& regressors, const Reals& weights, const Mat<S>& moment);

/// The sum of weights[j] c_j c_j^H.
template <class S>
Mat<S> weighted_moment(const Mat<S>& c, const Reals& weights);

}  // namespace robustmc::detail
