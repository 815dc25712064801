// Stacking (Breiman 1996): weights of at least 0 that sum to 1, chosen on rehearsed cells.
//
// Those of a fill make its squared error least. Those of a predictive distribution make its log
// score greatest, since squared error would reward too narrow a spread (Geweke and Amisano 2011).
// Both are first found for all the features together, and then for each one, with that as a prior.
#pragma once

#include "impute/rehearsal.hpp"

namespace robustmc::detail {

struct Weights {
  Vec<double> pooled;
  Mat<double> by_feature;  ///< A column for each.
};

/// Some cells of a rehearsal: a list for each feature.
using CellsByFeature = std::vector<Indices>;

/// What else the weights of some cells go by.
struct StackingPrior {
  /// Those of more cells, which these are drawn towards. Equal weights without.
  const Weights* wider = nullptr;
  double dependence = 1;  ///< So many of the cells are worth an independent one.
};

/// `errors` has a row for each forecast and a column for each cell, in standard deviations. Where
/// nothing clearly beats a feature's mean, that gets all the weight if it is `allowed` any. It is
/// the forecast at `mean_place`.
template <class S>
Weights stack_means(const Mat<S>& errors, const Flags& allowed, Index mean_place,
                    const CellsByFeature& cells, StackingPrior prior = {});

/// `densities` is laid out likewise.
Weights stack_distributions(const Mat<double>& densities, const Flags& allowed,
                            const CellsByFeature& cells, StackingPrior prior = {});

/// The mean square, with each value taken as at most a few times its root (Huber's proposal 2).
double winsorized_mean(const Reals& squares);

/// Minimises w' G w + ridge |w - prior|^2 on the simplex, among the `allowed` weights.
Vec<double> least_squares_on_simplex(Mat<double> gram, double ridge, const Vec<double>& prior,
                                     const Flags& allowed);

}  // namespace robustmc::detail
