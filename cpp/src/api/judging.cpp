// The operations that say what is strange: which cells, and which samples.
#include "api/calls.hpp"
#include "detect/anomaly.hpp"
#include "detect/cutoff.hpp"
#include "detect/diagnose.hpp"
#include "detect/filter.hpp"
#include "impute/category_judge.hpp"
#include "impute/stretches.hpp"
#include "input/convert.hpp"

namespace robustmc::detail::api {
namespace {

// Without its bad cells a sample is ordinary if the rest are within this root mean square
// deviation.
constexpr double kOrdinaryRest = 2;
// A bad cell is gross at this many times the deviation from which its feature's cells are bad.
constexpr double kGrossCell = 1.3;
// In standard deviations of a logarithm: as far as the long tail of a large table reaches.
constexpr double kLongTail = 5;

// `value` is in the input's units.
template <class S>
bool is_gross(const FittedModel<S>& model, Index i, double value, double deviation) {
  if (!model.cell_model.is_learnt()) return true;
  const CellScale scale = CellScale::read(&model.cell_model.scales(0, i));
  if (std::abs(deviation) <= kGrossCell * std::max(scale.low_limit, scale.high_limit)) return false;
  const Schema<S>& schema = model.schema;
  if (schema.size() == 0) return true;
  const double logarithm = std::log(value * model.feature_scale[i] + schema.log_shift[i]);
  const double z = (logarithm - schema.log_mean[i]) / schema.log_deviation[i];
  return !(z > 0 && z < kLongTail);
}

// A fit that repairs nothing learns it with the filling.
template <class S>
bool awaits_cell_model(const FittedModel<S>& model) {
  return !kIsComplex<S> && model.filling.is_pending() && !model.repairs_cells() &&
         !model.cutoff.is_exact();
}

}  // namespace

template <template <class> class Given, class S>
Columns<S> filter(const FittedModel<S>& model, const Given<S>& given, const Execution& execution) {
  if constexpr (std::is_same_v<Given<S>, MatrixView<S>>) {
    if (given.is_measured()) {
      return measuring(model, given, execution, [&](const measured::Service<S>& service) {
        Columns<S> columns = service.judge();
        to_principal_axes(service.context().pool, service.model(), columns);
        return columns;
      });
    }
  }
  return applying(model, given, execution,
                  [&](WholeMatrix<S>& matrix, const FittedModel<S>& applied) {
                    Columns<S> columns = judge_columns(matrix, applied);
                    to_principal_axes(matrix.context.pool, applied, columns);
                    return columns;
                  });
}

template <class S>
std::vector<double> feature_noise(const FittedModel<S>& model) {
  return to_vector(Reals(typical_distance(model.cutoff) * std::sqrt(model.measured.own_share) /
                         Subspace<S>(model.scoring).row_factors() /
                         as_eigen(model.feature_scale).array()));
}

template <class S>
Diagnosis diagnose(const FittedModel<S>& model, const MatrixView<S>& matrix,
                   const Execution& execution) {
  if (matrix.is_measured())
    return measuring(model, matrix, execution, std::mem_fn(&measured::Service<S>::diagnose));
  return applying(
      model, matrix, execution, [&](WholeMatrix<S>& local, const FittedModel<S>& applied) {
        Context& context = local.context;
        return measure_conditions<S>(context, {context.pool, matrix}, applied,
                                     judge_columns(local, applied), [&](Indices outliers) {
                                       return ambiguity(context, local.all().reader(),
                                                        Subspace<S>(applied.scoring),
                                                        std::move(outliers));
                                     });
      });
}

template <class S>
CellReport<S> check_cells(const FittedModel<S>& model, const MatrixView<S>& matrix,
                          const Execution& execution) {
  if (matrix.is_measured())
    return measuring(model, matrix, execution, std::mem_fn(&measured::Service<S>::check_cells));
  const auto report = [&](WholeMatrix<S>& local, const FittedModel<S>& applied) {
    const Sieve<S> sieve = std::exchange(local.sieve, {});
    CellReport<S> cells = report_cells(local.all(), cell_rule(applied, local.epsilon));
    local.sieve = sieve;  // a bad number is no evidence against a level
    if (Kinds(applied.schema).has_categories()) report_categories(local.all(), applied, cells);
    if constexpr (!kIsComplex<S>) {
      if (applied.ordering.in_time) report_faults(local.all(), applied, cells);
    }
    return cells;
  };
  return model.categorical.empty() && !model.ordering.in_time && !awaits_cell_model(model)
             ? applying(model, matrix, execution, report)
             : filling(model, matrix, execution, report);
}

template <class S>
bool blames_cells(const FittedModel<S>& model, const MatrixView<S>& column) {
  const CellReport<S> report = api::check_cells(model, column, {1, {}, {}});
  Vec<S> values(column.rows);
  convert_columns(column, {0}, values.data());
  bool has_gross_cell = false;
  double squares = 0, others = 0;
  for (Index i = 0; i < column.rows; ++i) {
    const double deviation = report.deviation(i, 0);
    if (report.bad(i, 0)) {
      has_gross_cell |= is_gross(model, i, real(values[i]), deviation);
    } else if (!std::isnan(deviation)) {
      squares += square(deviation);
      others += 1;
    }
  }
  return has_gross_cell && squares < square(kOrdinaryRest) * others;
}

template <class S>
std::vector<double> anomaly(const FittedModel<S>& model, const Columns<S>& columns,
                            const Execution& execution) {
  check(columns, model.rank());
  check(execution);
  if (model.reference.scores.empty() && !model.categorical.empty())
    return std::vector<double>(columns.scores.size(), kNaN);
  if (model.reference.scores.empty())
    refuse("this fit was saved in format 1, without the samples that anomaly needs; fit again");
  Context context(execution);
  return rank_anomalies(context.pool, model, columns);
}

std::vector<double> anomaly(const FittedModel<double>& model, const Columns<double>& columns,
                            const MatrixView<double>& matrix, const Execution& execution) {
  std::vector<double> result = api::anomaly(model, columns, execution);
  if (model.categorical.empty()) return result;
  if (length(result) != matrix.cols)
    refuse("there are verdicts on ", result.size(), " columns, but the matrix has ", matrix.cols);
  filling(model, matrix, execution,
          [&](WholeMatrix<double>& local, const FittedModel<double>& usable) {
            if (Kinds(usable.schema).has_categories()) add_surprises(local.all(), usable, result);
          });
  return result;
}

#define INSTANTIATE(S)                                                                           \
  template Columns<S> filter(const FittedModel<S>&, const MatrixView<S>&, const Execution&);     \
  template Columns<S> filter(const FittedModel<S>&, const DistributedMatrix<S>&,                 \
                             const Execution&);                                                  \
  template std::vector<double> feature_noise<S>(const FittedModel<S>&);                          \
  template Diagnosis diagnose<S>(const FittedModel<S>&, const MatrixView<S>&, const Execution&); \
  template bool blames_cells<S>(const FittedModel<S>&, const MatrixView<S>&);                    \
  template CellReport<S> check_cells<S>(const FittedModel<S>&, const MatrixView<S>&,             \
                                        const Execution&);                                       \
  template std::vector<double> anomaly<S>(const FittedModel<S>&, const Columns<S>&,              \
                                          const Execution&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail::api
