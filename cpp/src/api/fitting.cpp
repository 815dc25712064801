// The operations that fit a model.
#include "api/calls.hpp"
#include "api/censored.hpp"
#include "api/pipeline.hpp"

namespace robustmc::detail::api {

template <class S>
Recovery<S> recover(const MatrixView<S>& matrix, const RecoverOptions& options) {
  return fitting(matrix, options, [&](WholeMatrix<S>& whole, const RecoverOptions&) {
    check_cell_bounds(matrix, options.min_value, options.max_value);
    if constexpr (!kIsComplex<S>) {
      if (matrix.has_cell_bounds()) return run_censored(whole, matrix, options);
    }
    return run_pipeline(whole, options);
  });
}

template <class S>
Recovery<S> recover(const DistributedMatrix<S>& matrix, const RecoverOptions& options) {
  return fitting(matrix, options, [&](WholeMatrix<S>& whole, const RecoverOptions&) {
    return run_pipeline(whole, options);
  });
}

template <template <class> class Given, class S>
std::pair<Recovery<S>, Clustering> cluster(const Given<S>& matrix, const ClusterOptions& options) {
  return fitting(matrix, options, [&](WholeMatrix<S>& whole, const ClusterOptions&) {
    if (whole.view().measured_by || whole.view().sigma.data)
      refuse("clusters take no operator or sigma");
    Recovery<S> found = run_pipeline(whole, options);
    Clustering clustering = cluster_columns<S>(whole, found.model, found.columns, options);
    found.summary.timings = whole.context.finish(Status::converged).timings;
    return std::pair(std::move(found), std::move(clustering));
  });
}

#define INSTANTIATE(S)                                                                 \
  template Recovery<S> recover<S>(const MatrixView<S>&, const RecoverOptions&);        \
  template Recovery<S> recover<S>(const DistributedMatrix<S>&, const RecoverOptions&); \
  template std::pair<Recovery<S>, Clustering> cluster(const MatrixView<S>&,            \
                                                      const ClusterOptions&);          \
  template std::pair<Recovery<S>, Clustering> cluster(const DistributedMatrix<S>&,     \
                                                      const ClusterOptions&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail::api
