// The public functions that say what is strange: which cells, and which samples.
#include "api/calls.hpp"
#include "detect/anomaly.hpp"
#include "robustmc/robustmc.hpp"

namespace robustmc {

using namespace detail;

template <class S>
CellReport<S> check_cells(const Model<S>& model, const MatrixView<S>& matrix,
                          const Execution& execution) {
  return applying(model, matrix, execution, [&](WholeMatrix<S>& local, const Model<S>& applied) {
    local.sieve = {};
    return report_cells(local.all(), cell_rule(applied, local.epsilon));
  });
}

template <class S>
std::vector<double> anomaly(const Model<S>& model, const Columns<S>& columns,
                            const Execution& execution) {
  check(model, length(model.feature_scale));
  check(columns, model.rank());
  check(execution);
  if (model.reference.scores.empty())
    refuse("this fit was saved in format 1, without the samples that anomaly needs; fit again");
  Context context(execution);
  return rank_anomalies(context.pool, model, columns);
}

#define INSTANTIATE(S)                                                                            \
  template CellReport<S> check_cells<S>(const Model<S>&, const MatrixView<S>&, const Execution&); \
  template std::vector<double> anomaly<S>(const Model<S>&, const Columns<S>&, const Execution&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc
