// The second step of l2,1 filtering: a least-squares test of every column, each on its own.
#pragma once

#include "basis/column_set.hpp"
#include "runtime/context.hpp"
#include "solvers/subspace.hpp"

namespace robustmc::detail {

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
Columns<S> judge_columns(Context& context, const ColumnSet<S>& columns, const Model<S>& model);

/// Adds the leverage, and takes the coefficients from working units to those of model.subspace.
template <class S>
void express(ThreadPool& pool, const Model<S>& model, Columns<S>& columns);

}  // namespace robustmc::detail
