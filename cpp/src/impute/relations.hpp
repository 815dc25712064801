// Exact linear relations among the features of a noisy table, such as a total and its parts. A
// forecast knows them only roughly, so draws are made to keep them afterwards.
#pragma once

#include "predictors/training_sample.hpp"
#include "robustmc/results.hpp"

namespace robustmc::detail {

/// In standard deviations: less is rounding, of a residual in single precision or of a coefficient.
constexpr double kRelationTolerance = 1e-5;

/// As Filling::relations. The model's covariance must be learnt: it shows where to look.
Matrix<double> find_relations(ThreadPool& pool, const TrainingSample<double>& sample,
                              const Model<double>& model);

/// Changes as few of the `free` features of a column as the relations need, and those that move
/// least for their spread. `column` is in working units. Returns the features that it changed.
Indices keep_relations(const Filling<double>& filling, const Indices& free, Reals& column);

}  // namespace robustmc::detail
