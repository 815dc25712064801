// The functions of robustmc.hpp and ratings.hpp that make or take a model, on its private form.
// They check their other arguments. The public ones (api/models.cpp) and the Python bindings both
// call these.
#pragma once

#include "cluster/cluster.hpp"
#include "impute/fitted_model.hpp"
#include "robustmc/ratings.hpp"

namespace robustmc::detail::api {

template <class S>
Recovery<S> recover(const MatrixView<S>& matrix, const RecoverOptions& options);
template <class S>
Recovery<S> recover(const DistributedMatrix<S>& matrix, const RecoverOptions& options);

/// `Given` is a MatrixView or a DistributedMatrix, here and below.
template <template <class> class Given, class S>
std::pair<Recovery<S>, Clustering> cluster(const Given<S>& matrix, const ClusterOptions& options);

template <class S>
FittedModel<S> change_basis(const FittedModel<S>& model, const Basis<S>& from, const Basis<S>& to);

template <template <class> class Given, class S>
Columns<S> filter(const FittedModel<S>& model, const Given<S>& matrix, const Execution& execution);

template <class S>
CellReport<S> check_cells(const FittedModel<S>& model, const MatrixView<S>& matrix,
                          const Execution& execution);

/// Whether the one column of the view fits badly only because of single cells, which are so far off
/// that no long tail explains them.
template <class S>
bool blames_cells(const FittedModel<S>& model, const MatrixView<S>& column);

template <class S>
std::vector<double> anomaly(const FittedModel<S>& model, const Columns<S>& columns,
                            const Execution& execution);
std::vector<double> anomaly(const FittedModel<double>& model, const Columns<double>& columns,
                            const MatrixView<double>& matrix, const Execution& execution);

template <class S>
std::vector<double> feature_noise(const FittedModel<S>& model);

template <class S>
Diagnosis diagnose(const FittedModel<S>& model, const MatrixView<S>& matrix,
                   const Execution& execution);

template <class S>
FittedModel<S> learn_filling(const FittedModel<S>& model, const Execution& execution);

/// A `guess` at the columns' coefficients only saves time. With one, `out` must not be the input.
template <class S>
void complete(const FittedModel<S>& model, const MatrixView<S>& matrix, const OutputView<S>& out,
              const Execution& execution, const Matrix<S>& guess = {});

template <class S>
Matrix<S> signals(const FittedModel<S>& model, const MatrixView<S>& matrix,
                  const Execution& execution);

template <class S>
std::vector<S> estimate(const FittedModel<S>& model, const MatrixView<S>& matrix,
                        const Indices& rows, const Indices& cols, const Execution& execution);

void interval(const FittedModel<double>& model, const MatrixView<double>& matrix, double level,
              const OutputView<double>& low, const OutputView<double>& high,
              const Execution& execution);

Matrix<double> probabilities(const FittedModel<double>& model, const MatrixView<double>& matrix,
                             const Execution& execution);

template <class S>
void draw_completions(const FittedModel<S>& model, const MatrixView<S>& matrix,
                      const std::vector<OutputView<S>>& out, const DrawOptions& options);

template <template <class> class Given>
Recovery<double> fit_ratings(const Given<double>& matrix, const ratings::Options& options);

ratings::Forecasts forecast(const FittedModel<double>& model, const MatrixView<double>& matrix,
                            const Indices& rows, const Indices& cols, double level,
                            const Execution& execution);

ratings::Recommendations recommend(const FittedModel<double>& model,
                                   const MatrixView<double>& matrix, const Indices& cols,
                                   Index count, const Execution& execution);

std::vector<ratings::Suspect> suspects(const FittedModel<double>& model,
                                       const MatrixView<double>& matrix,
                                       const Execution& execution);

}  // namespace robustmc::detail::api
