// The operations that fit a model.
#include "api/calls.hpp"
#include "api/censored.hpp"
#include "api/pipeline.hpp"

namespace robustmc::detail::api {
namespace {

// A curve is learnt from so many samples at least.
constexpr Index kLeastCurveSamples = 30;

void require_random_gaps(const RecoverOptions& options, const char* with) {
  if (options.gaps != Gaps::random) refuse("with ", with, ", gaps must be 'random'");
}

void check_lost_values(const RecoverOptions& options, const MatrixView<double>& matrix) {
  if (matrix.is_measured() || matrix.basis.to_signals)
    require_random_gaps(options, "a basis, an operator or sigma");
  if (options.gaps != Gaps::random && matrix.cols < kLeastCurveSamples) {
    refuse("gaps='low' and 'high' learn a curve for each feature, from at least ",
           kLeastCurveSamples, " samples, but there are ", matrix.cols,
           "; in a table of intensities, let the proteins be the samples");
  }
}

}  // namespace

template <class S>
Recovery<S> recover(const MatrixView<S>& matrix, const RecoverOptions& options) {
  return fitting(matrix, options, [&](WholeMatrix<S>& whole, const RecoverOptions&) {
    check_cell_bounds(matrix, options.min_value, options.max_value);
    if constexpr (!kIsComplex<S>) {
      check_lost_values(options, matrix);
      if (matrix.has_cell_bounds() || options.gaps != Gaps::random)
        return run_censored(whole, matrix, options);
    }
    require_random_gaps(options, "complex numbers");
    return run_pipeline(whole, options);
  });
}

template <class S>
Recovery<S> recover(const DistributedMatrix<S>& matrix, const RecoverOptions& options) {
  return fitting(matrix, options, [&](WholeMatrix<S>& whole, const RecoverOptions&) {
    require_random_gaps(options, "a matrix in parts");
    return run_pipeline(whole, options);
  });
}

template <template <class> class Given, class S>
std::pair<Recovery<S>, Clustering> cluster(const Given<S>& matrix, const ClusterOptions& options) {
  return fitting(matrix, options, [&](WholeMatrix<S>& whole, const ClusterOptions&) {
    if (whole.view().measured_by || whole.view().sigma.data)
      refuse("clusters take no operator or sigma");
    require_random_gaps(options, "clusters");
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
