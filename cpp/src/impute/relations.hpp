// Exact linear relations among the features of a table, such as a total and its parts. A
// forecast knows them only roughly, so fills and draws are made to keep them afterwards.
#pragma once

#include "impute/fitted_model.hpp"
#include "predictors/training_set.hpp"

namespace robustmc::detail {

/// In standard deviations: less is rounding, of a residual in single precision or of a coefficient.
constexpr double kRelationTolerance = 1e-5;

/// As Filling::relations. The model's covariance, or an exact subspace, shows where to look.
Matrix<double> find_relations(ThreadPool& pool, const TrainingSet<double>& training,
                              const FittedModel<double>& model);

/// Changes as few of the `free` features of a column as the relations need, and those that move
/// least for their spread. `column` is in the input's units, as is allowed(a value in working
/// units, its feature). A gap that is not allowed its value keeps the nearest, and another gives
/// way.
void agree_with_relations(const FittedModel<double>& model, Indices free, Vec<double>& column,
                          const std::function<double(double, Index)>& allowed);

}  // namespace robustmc::detail
