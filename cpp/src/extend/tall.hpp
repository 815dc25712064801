// The paper's l2,1 filtering (section VI), applied to the features of a tall matrix.
//
// A random seed of features is enough to give each sample's coefficients c_j, and to show which
// samples are corrupt. Every other row of the subspace is then one small regression,
//
//   u_i = argmin  sum_j w_j |x_ij - u_i' c_j|^2    over the samples that observe feature i,
//
// which is the filter's own pass on the transposed matrix. Features that this explains far worse
// than the seed's may hold what the seed lacks, so they join it and it is solved again. Under
// noise, coefficients from all the features then give the rows once more.
//
//   std::optional<Solution<S>> found = fit_tall(working_set, center, solve);
//   if (!found) found = solve(working_set, center);
#pragma once

#include "detect/screen.hpp"

namespace robustmc::detail {

/// What the search and the polish find, before the filter.
template <class S>
struct Solution {
  SearchResult<S> found;
  Cutoff cutoff;
  Factors<S> scoring, full_rank;  ///< The second is empty if it has no more directions.
  Indices feature_groups;
  bool has_second_regime = false;  ///< See detect/regime.hpp.
};

/// Of the columns that a solution was measured on.
template <class S>
Flags clean_columns(const Solution<S>& solution, const Columns<S>& columns);

/// Gives a seed's solution the subspace of all the features.
template <class S>
void set_scoring(Solution<S>& solution, Factors<S> scoring);

/// Solves a working set in working units, from a first centre.
template <class S>
using Solve = std::function<Solution<S>(WorkingSet<S>&, const TallMatrix<S>& center)>;

/// Whether the matrix is dense, and has so many features for each sample that a seed of them pays.
template <class S>
bool is_tall(const WorkingSet<S>& working_set, const RecoverOptions& options);

/// Of such a matrix. Empty if no seed stands for all of its features. If not, rare features have
/// been hidden in the working set.
template <class S>
std::optional<Solution<S>> fit_tall(WorkingSet<S>& working_set, const TallMatrix<S>& center,
                                    const Solve<S>& solve);

}  // namespace robustmc::detail
