// Every check of a caller's arguments. Each throws std::invalid_argument with the cause.
#pragma once

#include "predictors/predictor.hpp"
#include "robustmc/distributed.hpp"
#include "robustmc/options.hpp"
#include "robustmc/results.hpp"

namespace robustmc::detail {

template <class S>
void check(const MatrixView<S>& matrix);

template <class S>
void check(const DistributedMatrix<S>& matrix);

/// That a matrix with so many rows suits a model of these features.
void check_features(Index features, Index rows);

/// That the verdicts fit each other, and a model of this rank.
template <class S>
void check(const Columns<S>& columns, Index rank);

/// Of `min_value` and `max_value`.
/// `least` and `most` are the bounds on the features, as in RecoverOptions.
template <class S>
void check_cell_bounds(const MatrixView<S>& matrix, const std::vector<double>& least,
                       const std::vector<double>& most);
void check_bounds(const RecoverOptions& options, Index rows, bool is_complex);
void check_order(const RecoverOptions& options, const Order& order, bool is_complex,
                 bool has_basis);
void check_categories(const RecoverOptions& options, Index rows, bool is_complex, bool has_basis);
/// Of an interval.
void check_level(double level);
void check(const Execution& execution);
void check(const ConvexOptions& options);

/// For a matrix of this shape.
void check(const RecoverOptions& options, Index rows, Index cols);
void check(const ClusterOptions& options, Index rows, Index cols);

/// That (rows[p], cols[p]) is an entry of the matrix for each p.
template <class S>
void check_entries(const MatrixView<S>& matrix, const std::vector<Index>& rows,
                   const std::vector<Index>& cols);

template <class S>
void check(const OutputView<S>& out, const MatrixView<S>& matrix);

template <class S>
void check(const Basis<S>& basis, Index rows);

/// That nothing in the model is tied to the rows of one basis.
template <class S>
void check_free_of_basis(const DataModel<S>& model);

/// For a view that `is_measured`: that the options, or the model, can serve it.
template <class S>
void check_measured(const RecoverOptions& options, const MatrixView<S>& matrix);
template <class S>
void check_measurable(const DataModel<S>& model, const MatrixView<S>& matrix);
/// That new samples have what the fitted ones had.
void check_measured_alike(const MeasuredModel& model, bool has_operator, bool has_sigma);

}  // namespace robustmc::detail
