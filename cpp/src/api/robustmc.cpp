// The public functions: each checks its arguments and hands over to the solvers.
#include "robustmc/robustmc.hpp"

#include "api/checks.hpp"
#include "runtime/errors.hpp"
#include "solvers/cluster.hpp"
#include "solvers/convex.hpp"
#include "solvers/diagnose.hpp"
#include "solvers/fill.hpp"
#include "solvers/filter.hpp"
#include "solvers/pipeline.hpp"

namespace robustmc {

using namespace detail;

namespace {

// A call that applies a model to a matrix.
template <class S>
struct Application {
  Application(const Model<S>& model, const MatrixView<S>& matrix, const Execution& execution)
      : context((check(matrix), check(model, matrix.rows), check(execution), execution)),
        all(context.pool, Reader<S>(matrix, as_eigen(model.feature_scale))) {
    if (matrix.basis.of_column) check_free_of_basis(model);
  }

  Context context;
  ColumnSet<S> all;
};

}  // namespace

template <class S>
Fit<S> recover(const MatrixView<S>& matrix, const RecoverOptions& options) {
  check(matrix);
  check(options, matrix);
  return run_pipeline(matrix, options);
}

template <class S>
Clusters<S> cluster(const MatrixView<S>& matrix, const ClusterOptions& options) {
  check(matrix);
  check(options, matrix);
  if (options.n_clusters && (*options.n_clusters < 1 || *options.n_clusters > matrix.cols)) {
    refuse("n_clusters must be between 1 and the ", matrix.cols, " samples, not ",
           *options.n_clusters);
  }
  return cluster_columns(matrix, options);
}

template <class S>
Columns<S> filter(const Model<S>& model, const MatrixView<S>& matrix, const Execution& execution) {
  Application<S> call(model, matrix, execution);
  Columns<S> columns = judge_columns(call.context, call.all, model);
  express(call.context.pool, model, columns);
  return columns;
}

template <class S>
void complete(const Model<S>& model, const MatrixView<S>& matrix, const OutputView<S>& out,
              const Execution& execution) {
  if (!out.data) refuse("the output's data is a null pointer");
  Application<S> call(model, matrix, execution);
  fill_gaps(call.all, Subspace<S>(model.filling()), out);
}

template <class S>
Diagnosis diagnose(const Model<S>& model, const MatrixView<S>& matrix, const Execution& execution) {
  Application<S> call(model, matrix, execution);
  return measure_conditions(call.context, call.all, model,
                            judge_columns(call.context, call.all, model));
}

template <class S>
ConvexSolution<S> solve_convex(const MatrixView<S>& matrix, const ConvexOptions& options) {
  check(matrix);
  check(options);
  return solve_whole_matrix(matrix, options);
}

const char* version() { return ROBUSTMC_VERSION; }

BuildInfo build_info() {
#ifdef __VERSION__
  const char* compiler = __VERSION__;
#else
  const char* compiler = "unknown";
#endif
  return {ROBUSTMC_INSTRUCTION_SET, EIGEN_VERSION_STRING, compiler, default_thread_count()};
}

#define INSTANTIATE(S)                                                                     \
  template Fit<S> recover<S>(const MatrixView<S>&, const RecoverOptions&);                 \
  template Columns<S> filter<S>(const Model<S>&, const MatrixView<S>&, const Execution&);  \
  template void complete<S>(const Model<S>&, const MatrixView<S>&, const OutputView<S>&,   \
                            const Execution&);                                             \
  template Clusters<S> cluster<S>(const MatrixView<S>&, const ClusterOptions&);            \
  template Diagnosis diagnose<S>(const Model<S>&, const MatrixView<S>&, const Execution&); \
  template ConvexSolution<S> solve_convex<S>(const MatrixView<S>&, const ConvexOptions&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace robustmc
