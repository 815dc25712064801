// Leaves out of the fills the costly forecasts that the others can stand in for.
//
// Stacking spreads weight over forecasts that are nearly alike, and each of them must then be found
// for every gap. In a large table that is most of the time.
#pragma once

#include "impute/stacking.hpp"

namespace robustmc::detail {

/// The `allowed` forecasts, less the costly ones without which the rehearsed cells are filled about
/// as well. `columns` is the size of the training set, and the rest is as in `stack_means`.
template <class S>
Flags thrifty_forecasts(ThreadPool& pool, const Mat<S>& errors, const Flags& allowed,
                        const Roster& roster, const CellsByFeature& cells, Index columns);

}  // namespace robustmc::detail
