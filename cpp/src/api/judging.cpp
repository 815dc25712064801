// The public functions that say what is strange: which cells, and which samples.
#include "api/calls.hpp"
#include "detect/anomaly.hpp"
#include "impute/category_judge.hpp"
#include "impute/stretches.hpp"
#include "robustmc/robustmc.hpp"

namespace robustmc {

using namespace detail;

namespace {

// A fit that repairs nothing learns it with the filling.
template <class S>
bool awaits_cell_model(const Model<S>& model) {
  return !kIsComplex<S> && model.filler.is_pending() && !model.repairs_cells() &&
         !model.cutoff.is_exact();
}

}  // namespace

template <class S>
CellReport<S> check_cells(const Model<S>& model, const MatrixView<S>& matrix,
                          const Execution& execution) {
  const auto report = [&](WholeMatrix<S>& local, const Model<S>& applied) {
    const Sieve<S> sieve = std::exchange(local.sieve, {});
    CellReport<S> cells = report_cells(local.all(), cell_rule(applied, local.epsilon));
    local.sieve = sieve;  // a bad number is no evidence against a level
    if (Kinds(applied.filler).has_categories())
      report_categories(local.all(), applied.filler, cells);
    if constexpr (!kIsComplex<S>) {
      if (applied.filler.sequence.in_time) report_faults(local.all(), applied, cells);
    }
    return cells;
  };
  return model.categorical.empty() && !model.filler.sequence.in_time && !awaits_cell_model(model)
             ? applying(model, matrix, execution, report)
             : filling(model, matrix, execution, report);
}

template <class S>
std::vector<double> anomaly(const Model<S>& model, const Columns<S>& columns,
                            const Execution& execution) {
  check(model, length(model.feature_scale));
  check(columns, model.rank());
  check(execution);
  if (model.reference.scores.empty() && !model.categorical.empty())
    return std::vector<double>(columns.scores.size(), kNaN);
  if (model.reference.scores.empty())
    refuse("this fit was saved in format 1, without the samples that anomaly needs; fit again");
  Context context(execution);
  return rank_anomalies(context.pool, model, columns);
}

std::vector<double> anomaly(const Model<double>& model, const Columns<double>& columns,
                            const MatrixView<double>& matrix, const Execution& execution) {
  std::vector<double> result = anomaly(model, columns, execution);
  if (model.categorical.empty()) return result;
  if (length(result) != matrix.cols)
    refuse("there are verdicts on ", result.size(), " columns, but the matrix has ", matrix.cols);
  filling(model, matrix, execution, [&](WholeMatrix<double>& local, const Model<double>& usable) {
    if (Kinds(usable.filler).has_categories()) add_surprises(local.all(), usable.filler, result);
  });
  return result;
}

#define INSTANTIATE(S)                                                                            \
  template CellReport<S> check_cells<S>(const Model<S>&, const MatrixView<S>&, const Execution&); \
  template std::vector<double> anomaly<S>(const Model<S>&, const Columns<S>&, const Execution&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc
