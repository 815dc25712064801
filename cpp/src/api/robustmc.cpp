// The public functions: each checks its arguments and hands over to the solvers.
#include "robustmc/robustmc.hpp"

#include "api/answer.hpp"
#include "api/calls.hpp"
#include "api/censored.hpp"
#include "api/pipeline.hpp"
#include "cluster/cluster.hpp"
#include "convex/whole_program.hpp"
#include "detect/cutoff.hpp"
#include "detect/diagnose.hpp"
#include "detect/filter.hpp"
#include "runtime/memory.hpp"
#include "runtime/processors.hpp"

namespace robustmc {

using namespace detail;

namespace {

template <class S, class Given>
Columns<S> filter_any(const Model<S>& model, const Given& given, const Execution& execution) {
  return applying(model, given, execution, [&](WholeMatrix<S>& matrix, const Model<S>& applied) {
    Columns<S> columns = judge_columns(matrix, applied);
    to_principal_axes(matrix.context.pool, applied, columns);
    return columns;
  });
}

template <class S>
Clusters<S> recover_and_cluster(WholeMatrix<S>& matrix, const ClusterOptions& options) {
  return cluster_columns(matrix, run_pipeline(matrix, options), options);
}

}  // namespace

template <class S>
Fit<S> recover(const MatrixView<S>& matrix, const RecoverOptions& options) {
  return fitting(matrix, options, [&](WholeMatrix<S>& whole, const RecoverOptions&) {
    check_cell_bounds(matrix, options.min_value, options.max_value);
    if constexpr (!kIsComplex<S>) {
      if (matrix.has_cell_bounds()) return run_censored(whole, matrix, options);
    }
    return run_pipeline(whole, options);
  });
}

template <class S>
Fit<S> recover(const DistributedMatrix<S>& matrix, const RecoverOptions& options) {
  return fitting(matrix, options, run_pipeline<S>);
}

template <class S>
Clusters<S> cluster(const MatrixView<S>& matrix, const ClusterOptions& options) {
  return fitting(matrix, options, recover_and_cluster<S>);
}

template <class S>
Clusters<S> cluster(const DistributedMatrix<S>& matrix, const ClusterOptions& options) {
  return fitting(matrix, options, recover_and_cluster<S>);
}

template <class S>
Columns<S> filter(const Model<S>& model, const MatrixView<S>& matrix, const Execution& execution) {
  return filter_any(model, matrix, execution);
}

template <class S>
Columns<S> filter(const Model<S>& model, const DistributedMatrix<S>& matrix,
                  const Execution& execution) {
  return filter_any(model, matrix, execution);
}

template <class S>
std::vector<double> feature_noise(const Model<S>& model) {
  check(model, length(model.feature_scale));
  return to_vector(Reals(typical_distance(model.cutoff) / Subspace<S>(model.judge).row_factors() /
                         as_eigen(model.feature_scale).array()));
}

template <class S>
Diagnosis diagnose(const Model<S>& model, const MatrixView<S>& matrix, const Execution& execution) {
  return applying(model, matrix, execution, [&](WholeMatrix<S>& local, const Model<S>& applied) {
    return measure_conditions(local.context, local.all(), applied, judge_columns(local, applied));
  });
}

template <class S>
Message answer(const MatrixView<S>& part, Index first, const Message& request,
               const Execution& execution) {
  check(part);
  check(execution);
  if (first < 0) refuse("a part cannot begin at column ", first);
  if (part.basis.of_column) refuse("the columns of a part cannot have bases of their own");
  Context context(execution);
  WholeMatrix<S> local(context, part, first);
  return answer_request(local, first, request);
}

template <class S>
ConvexSolution<S> solve_convex(const MatrixView<S>& matrix, const ConvexOptions& options) {
  check(matrix);
  check(options);
  return solve_whole_matrix(matrix, options);
}

void require_memory(double bytes, const std::string& purpose) { require_room(bytes, purpose); }

void set_default_threads(int count) {
  if (count < 0) refuse("the number of threads must not be negative, not ", count);
  override_thread_count(count);
}

const char* version() { return ROBUSTMC_VERSION; }

BuildInfo build_info() {
#ifdef __VERSION__
  const char* compiler = __VERSION__;
#else
  const char* compiler = "unknown";
#endif
  return {instruction_set(), EIGEN_VERSION_STRING, compiler, default_thread_count(),
          usable_instruction_sets()};
}

#define INSTANTIATE(S)                                                                           \
  template Fit<S> recover<S>(const MatrixView<S>&, const RecoverOptions&);                       \
  template Columns<S> filter<S>(const Model<S>&, const MatrixView<S>&, const Execution&);        \
  template std::vector<double> feature_noise<S>(const Model<S>&);                                \
  template Clusters<S> cluster<S>(const MatrixView<S>&, const ClusterOptions&);                  \
  template Fit<S> recover<S>(const DistributedMatrix<S>&, const RecoverOptions&);                \
  template Clusters<S> cluster<S>(const DistributedMatrix<S>&, const ClusterOptions&);           \
  template Columns<S> filter<S>(const Model<S>&, const DistributedMatrix<S>&, const Execution&); \
  template Message answer<S>(const MatrixView<S>&, Index, const Message&, const Execution&);     \
                                                                                                 \
  template Diagnosis diagnose<S>(const Model<S>&, const MatrixView<S>&, const Execution&);       \
  template ConvexSolution<S> solve_convex<S>(const MatrixView<S>&, const ConvexOptions&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc
