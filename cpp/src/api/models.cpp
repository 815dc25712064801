// The public functions that make or take a Model. Each passes through the adapter, to the operation
// of the same name.
#include "api/fit_file.hpp"
#include "api/operations.hpp"
#include "legacy/adapter.hpp"
#include "robustmc/robustmc.hpp"

namespace robustmc {

namespace api = detail::api;
using detail::opened;
using detail::published;

namespace {

template <class S>
Clusters<S> published_clusters(std::pair<detail::Recovery<S>, detail::Clustering> found) {
  auto& [labels, nearest, count] = found.second;
  return {published(std::move(found.first)), std::move(labels), std::move(nearest), count};
}

}  // namespace

template <class S>
Fit<S> recover(const MatrixView<S>& matrix, const RecoverOptions& options) {
  return published(api::recover(matrix, options));
}

template <class S>
Fit<S> recover(const DistributedMatrix<S>& matrix, const RecoverOptions& options) {
  return published(api::recover(matrix, options));
}

template <class S>
Clusters<S> cluster(const MatrixView<S>& matrix, const ClusterOptions& options) {
  return published_clusters(api::cluster(matrix, options));
}

template <class S>
Clusters<S> cluster(const DistributedMatrix<S>& matrix, const ClusterOptions& options) {
  return published_clusters(api::cluster(matrix, options));
}

template <class S>
Model<S> change_basis(Model<S> model, const Basis<S>& from, const Basis<S>& to) {
  return published(api::change_basis(*opened(model), from, to));
}

template <class S>
Model<S> learn_filling(Model<S> model, const Execution& execution) {
  return published(api::learn_filling(*opened(model), execution), detail::annotations_of(model));
}

template <class S>
Columns<S> filter(const Model<S>& model, const MatrixView<S>& matrix, const Execution& execution) {
  return api::filter(*opened(model), matrix, execution);
}

template <class S>
Columns<S> filter(const Model<S>& model, const DistributedMatrix<S>& matrix,
                  const Execution& execution) {
  return api::filter(*opened(model), matrix, execution);
}

template <class S>
CellReport<S> check_cells(const Model<S>& model, const MatrixView<S>& matrix,
                          const Execution& execution) {
  return api::check_cells(*opened(model), matrix, execution);
}

template <class S>
std::vector<double> anomaly(const Model<S>& model, const Columns<S>& columns,
                            const Execution& execution) {
  return api::anomaly(*opened(model), columns, execution);
}

std::vector<double> anomaly(const Model<double>& model, const Columns<double>& columns,
                            const MatrixView<double>& matrix, const Execution& execution) {
  return api::anomaly(*opened(model), columns, matrix, execution);
}

template <class S>
std::vector<double> feature_noise(const Model<S>& model) {
  return api::feature_noise(*opened(model));
}

template <class S>
Diagnosis diagnose(const Model<S>& model, const MatrixView<S>& matrix, const Execution& execution) {
  return api::diagnose(*opened(model), matrix, execution);
}

template <class S>
void complete(const Model<S>& model, const MatrixView<S>& matrix, const OutputView<S>& out,
              const Execution& execution) {
  api::complete(*opened(model), matrix, out, execution);
}

template <class S>
Matrix<S> signals(const Model<S>& model, const MatrixView<S>& matrix, const Execution& execution) {
  return api::signals(*opened(model), matrix, execution);
}

template <class S>
std::vector<S> estimate(const Model<S>& model, const MatrixView<S>& matrix,
                        const std::vector<Index>& rows, const std::vector<Index>& cols,
                        const Execution& execution) {
  return api::estimate(*opened(model), matrix, rows, cols, execution);
}

void interval(const Model<double>& model, const MatrixView<double>& matrix, double level,
              const OutputView<double>& low, const OutputView<double>& high,
              const Execution& execution) {
  api::interval(*opened(model), matrix, level, low, high, execution);
}

Matrix<double> probabilities(const Model<double>& model, const MatrixView<double>& matrix,
                             const Execution& execution) {
  return api::probabilities(*opened(model), matrix, execution);
}

Levels levels(const Model<double>& model, const Execution& execution) {
  const detail::FittedModel<double> learnt = api::learn_filling(*opened(model), execution);
  Levels found{learnt.schema.levels.starts, learnt.schema.levels.codes};
  if (found.codes.empty()) found.starts.assign(learnt.n_features() + 1, 0);
  return found;
}

template <class S>
void draw_completions(const Model<S>& model, const MatrixView<S>& matrix,
                      const std::vector<OutputView<S>>& out, const DrawOptions& options) {
  api::draw_completions(*opened(model), matrix, out, options);
}

namespace ratings {

Fit<double> fit(const MatrixView<double>& ratings, const Options& options) {
  return published(api::fit_ratings(ratings, options));
}

Fit<double> fit(const DistributedMatrix<double>& ratings, const Options& options) {
  return published(api::fit_ratings(ratings, options));
}

Forecasts forecast(const Model<double>& model, const MatrixView<double>& ratings,
                   const std::vector<Index>& rows, const std::vector<Index>& cols, double level,
                   const Execution& execution) {
  return api::forecast(*opened(model), ratings, rows, cols, level, execution);
}

Recommendations recommend(const Model<double>& model, const MatrixView<double>& ratings,
                          const std::vector<Index>& cols, Index count, const Execution& execution) {
  return api::recommend(*opened(model), ratings, cols, count, execution);
}

std::vector<Suspect> suspects(const Model<double>& model, const MatrixView<double>& ratings,
                              const Execution& execution) {
  return api::suspects(*opened(model), ratings, execution);
}

}  // namespace ratings

template <class S>
void save(const Fit<S>& fit, const std::string& path) {
  detail::write_fit<S>(
      {{*opened(fit.model), fit.columns, fit.summary, fit.spectrum, fit.feature_groups},
       detail::annotations_of(fit.model)},
      path);
}

template <class S>
Fit<S> load(const std::string& path) {
  detail::SavedFit<S> saved = detail::read_fit<S>(path);
  return published(std::move(saved.recovery), std::move(saved.annotations));
}

#define INSTANTIATE(S)                                                                            \
  template Fit<S> recover<S>(const MatrixView<S>&, const RecoverOptions&);                        \
  template Fit<S> recover<S>(const DistributedMatrix<S>&, const RecoverOptions&);                 \
  template Clusters<S> cluster<S>(const MatrixView<S>&, const ClusterOptions&);                   \
  template Clusters<S> cluster<S>(const DistributedMatrix<S>&, const ClusterOptions&);            \
  template Model<S> change_basis<S>(Model<S>, const Basis<S>&, const Basis<S>&);                  \
  template Model<S> learn_filling<S>(Model<S>, const Execution&);                                 \
  template Columns<S> filter<S>(const Model<S>&, const MatrixView<S>&, const Execution&);         \
  template Columns<S> filter<S>(const Model<S>&, const DistributedMatrix<S>&, const Execution&);  \
  template CellReport<S> check_cells<S>(const Model<S>&, const MatrixView<S>&, const Execution&); \
  template std::vector<double> anomaly<S>(const Model<S>&, const Columns<S>&, const Execution&);  \
  template std::vector<double> feature_noise<S>(const Model<S>&);                                 \
  template Diagnosis diagnose<S>(const Model<S>&, const MatrixView<S>&, const Execution&);        \
  template void complete<S>(const Model<S>&, const MatrixView<S>&, const OutputView<S>&,          \
                            const Execution&);                                                    \
  template Matrix<S> signals<S>(const Model<S>&, const MatrixView<S>&, const Execution&);         \
  template std::vector<S> estimate<S>(const Model<S>&, const MatrixView<S>&,                      \
                                      const std::vector<Index>&, const std::vector<Index>&,       \
                                      const Execution&);                                          \
  template void draw_completions<S>(const Model<S>&, const MatrixView<S>&,                        \
                                    const std::vector<OutputView<S>>&, const DrawOptions&);       \
  template void save<S>(const Fit<S>&, const std::string&);                                       \
  template Fit<S> load<S>(const std::string&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc
