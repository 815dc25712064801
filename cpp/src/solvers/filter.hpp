// The second step of l2,1 filtering: a least-squares test of every column, each on its own.
#pragma once

#include "solvers/whole_matrix.hpp"

namespace robustmc::detail {

/// Throws if the results for this many columns cannot fit in memory.
template <class S>
void require_result_room(Index rank, Index n);

/// With room for what measure_columns gives.
template <class S>
Columns<S> blank_columns(ThreadPool& pool, Index rank, Index n);

/// Reads each column once. Gives its coefficients on `subspace`, shrunk where the column is poorly
/// observed, and as its score the distance per degree of freedom: 0 if within `rounding` of the
/// column's own size. Both are in working units; labels and leverage are left to `label`.
template <class S>
Columns<S> measure_columns(Context& context, const ColumnSet<S>& columns,
                           const Subspace<S>& subspace, double rounding);

/// Turns distances into scores and labels.
template <class S>
void label(ThreadPool& pool, const Model<S>& model, Columns<S>& columns);

/// Both steps, for a finished model.
template <class S>
Columns<S> judge_columns(WholeMatrix<S>& matrix, const Model<S>& model);

/// Adds the leverage, and takes the coefficients from working units to those of model.subspace.
template <class S>
void express(ThreadPool& pool, const Model<S>& model, Columns<S>& columns);

}  // namespace robustmc::detail
