// A Gauss-Newton step for the subspace, with the coefficients eliminated (variable projection).
//
// A plain sweep holds the coefficients still while it moves the rows. Where gaps come in bands the
// two must move together, and plain sweeps crawl. This step allows for that. It also allows for
// columns with bases of their own, whose normal equations a plain sweep only approximates.
#pragma once

#include "fit/sweep.hpp"
#include "input/column_set.hpp"

namespace robustmc::detail {

/// Improves on `swept`, the result of solve_rows, by at most `max_iter` conjugate gradient steps.
template <class S>
Mat<S> newton_rows(const ColumnSet<S>& columns, const Subspace<S>& subspace,
                   const Posterior<S>& posterior, const Reals& weights, const SweepSums<S>& sums,
                   const Mat<S>& swept, Index max_iter);

}  // namespace robustmc::detail
