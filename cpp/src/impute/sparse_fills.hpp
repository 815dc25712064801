// What a SparseModel says of gaps, in the input's units. The first four are as in fill.hpp.
#pragma once

#include "impute/fitted_model.hpp"
#include "robustmc/ratings.hpp"

namespace robustmc::detail::sparse {

using SparseFitted = const FittedModel<double>&;

void fill_gaps(const ColumnSet<double>& all, SparseFitted model, const OutputView<double>& out);

void fill_intervals(const ColumnSet<double>& all, SparseFitted model, double coverage,
                    const OutputView<double>& low, const OutputView<double>& high);

void fill_draws(const ColumnSet<double>& all, SparseFitted model, const DrawOptions& options,
                const std::vector<OutputView<double>>& out);

std::vector<double> estimate_entries(const ColumnSet<double>& all, SparseFitted model,
                                     const Indices& rows, const Indices& cols);

/// As in robustmc/ratings.hpp.
ratings::Forecasts forecast_entries(const ColumnSet<double>& all, SparseFitted model,
                                    const Indices& rows, const Indices& cols, double coverage);

ratings::Recommendations best_gaps(const ColumnSet<double>& all, SparseFitted model,
                                   const Indices& cols, Index count);

}  // namespace robustmc::detail::sparse
