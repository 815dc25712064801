// The first step of l2,1 filtering: the convex program on a random seed of columns.
#pragma once

#include "input/working_set.hpp"
#include "model/subspace.hpp"

namespace robustmc::detail {

/// Observations that each feature needs for each direction of the subspace. The paper's r log^3 n
/// exceeds n at ordinary sizes; this many suffice.
constexpr double kCoveragePerDirection = 8;

/// The duality gap that the seed is solved to when nothing refines it afterwards.
constexpr double kUnrefinedGap = 1e-9;

/// Whether a start has been refined already, and how well most columns then fit.
enum class Refinement { none, noisy, exact };

template <class S>
struct Seed {
  Subspace<S> subspace;
  bool converged;
  Refinement refinement = Refinement::none;
  Mat<S> coefficients = {};  ///< Of the working set's columns, if they are known.
};

/// The range of the seed's low-rank part. `center` has one column, or none.
template <class S>
Seed<S> solve_seed(Context& context, WorkingSet<S>& working_set, const TallMatrix<S>& center,
                   const RecoverOptions& options);

}  // namespace robustmc::detail
