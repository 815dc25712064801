// Learns what is ordinary for the cells of a noisy, real table.
//
// A Student t law alone would take a long tail, a spike at zero or a rare value for bad cells. So
//   - a skewed feature is judged on a Box-Cox scale, if the table is likelier on such scales;
//   - a cell must be far even for its own feature: beyond a high quantile of the deviations on its
//     side, times the factor by which a normal deviation at `false_alarm` exceeds that quantile;
//     but the more cells of the table are bad, the more of them each feature may lose;
//   - a value that recurs, and adjoins the feature's other values, is never bad.
#pragma once

#include "input/column_set.hpp"
#include "model/cell_judge.hpp"
#include "runtime/context.hpp"

namespace robustmc::detail {

/// The law that cells are held against, for a subspace whose noise has this variance.
template <class S>
Factors<S> doubting_law(const Subspace<S>& subspace, double noise_variance);

/// The variance of the noise in a typical one of the columns.
template <class S>
double typical_variance(const ColumnSet<S>& columns, const Subspace<S>& subspace);

/// From the first of some columns that are read without a sieve. It keeps the plain `law` as it is
/// unless `refits`, which takes some ten times as long.
CellModel learn_cell_model(Context& context, const ColumnSet<double>& unsifted,
                           const Factors<double>& law, double false_alarm, bool refits);

bool is_sound(const CellModel& model, Index features);

}  // namespace robustmc::detail
