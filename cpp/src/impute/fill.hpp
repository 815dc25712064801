// Estimates, intervals and draws for the gaps of a matrix, in the input's units. In each, good
// entries are copied as they are, a bad cell is a gap, and hidden features stay NaN. So do
// columns of which nothing is known, except in a draw.
#pragma once

#include "impute/fitted_model.hpp"
#include "input/whole_matrix.hpp"

namespace robustmc::detail {

/// With `columns`, which ascend, only those are written. A sparse model takes none.
template <class S>
void fill_gaps(const ColumnSet<S>& all, const FittedModel<S>& model, const OutputView<S>& out,
               const Indices* columns = nullptr);

/// The estimate of entry (rows[p], cols[p]) for each p. That of an observed entry is the
/// subspace's.
template <class S>
std::vector<S> estimate_entries(WholeMatrix<S>& matrix, const FittedModel<S>& model,
                                const Indices& rows, const Indices& cols);

/// As `probabilities` in robustmc.hpp.
Matrix<double> level_chances(const ColumnSet<double>& all, const FittedModel<double>& model);

void fill_intervals(const ColumnSet<double>& all, const FittedModel<double>& model, double coverage,
                    const OutputView<double>& low, const OutputView<double>& high);

/// A draw depends on the seed, its own number, and the column's number and entries, and on nothing
/// else that is asked.
template <class S>
void fill_draws(const ColumnSet<S>& all, const FittedModel<S>& model, const DrawOptions& options,
                const std::vector<OutputView<S>>& out);

}  // namespace robustmc::detail
