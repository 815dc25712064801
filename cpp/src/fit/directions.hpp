// What each direction of a subspace is worth, and what directions it lacks.
//
// Everything is measured as the share of a column's remaining residual that a direction removes.
// Each column thus has one vote, whatever its size, and a weak direction shows as clearly as a
// strong one.
#pragma once

#include "fit/rank_rules.hpp"
#include "fit/refine.hpp"
#include "linalg/decompositions.hpp"

namespace robustmc::detail {

template <class S>
struct Ordered {
  Subspace<S> subspace;  ///< Turned so that the directions that most columns use come first.
  std::vector<Direction> directions;
};

/// Leaves out the few most influential columns, so that they cannot vouch for a direction.
template <class S>
Ordered<S> order_directions(const ColumnSet<S>& columns, const Refined<S>& state, Index n_features,
                            double precision);

/// The subspace less its last direction, whose variance may go to the features' own noise.
template <class S>
Subspace<S> without_last(const Subspace<S>& subspace, bool into_noise);

/// The most that a direction lowers the objective by, if these columns are pure noise.
double chance_gain(double dimensions, double columns);

/// The leading eigenvectors (in u) and eigenvalues of the sum of weights[j] e_j e_j^H over the
/// residuals e_j, by subspace iteration.
template <class S>
Svd<S> residual_axes(Context& context, const ColumnSet<S>& columns, const Subspace<S>& subspace,
                     const Posterior<S>& posterior, const Reals& weights, Index count,
                     int iterations);

/// The strength that a new direction starts with: as if it held a whole residual, so that its
/// prior hardly shrinks it.
inline double first_strength(Index rows) { return std::sqrt(static_cast<double>(rows)); }

/// The subspace with up to `most` directions added: those that the residuals share more than
/// chance explains, but no fewer than `least`.
template <class S>
Subspace<S> extend(Context& context, const ColumnSet<S>& columns, const Refined<S>& state,
                   Index n_features, double precision, Index least, Index most);

}  // namespace robustmc::detail
