#include "api/censored.hpp"

#include "api/calls.hpp"
#include "api/pipeline.hpp"
#include "impute/censored_column.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// The factor model knows nothing of categories or order. Where there are such, the predictors draw
// the censored cells again and learn from those, so many times. A round leaves about the censored
// share of the bias.
constexpr int kCensoredRounds = 3;

}  // namespace

Recovery<double> run_censored(WholeMatrix<double>& matrix, const MatrixView<double>& view,
                              const RecoverOptions& options) {
  Context& context = matrix.context;
  require_room(2 * bytes_of<double>(view.rows, view.cols),
               "a copy of a matrix with censored cells");
  Mat<double> values(view.rows, view.cols);
  convert_columns(view, consecutive(view.cols), values.data());
  const Indices categorical = sorted_set(options.categorical);
  Flags censored = censored_cells(view, values, categorical);
  Flags lost = values.array().isNaN().reshaped() &&
               Flags::Constant(values.size(), options.gaps != Gaps::random);
  for (const Index i : categorical) lost(Eigen::seqN(i, view.cols, view.rows)) = false;
  if (!censored.any() && !lost.any()) return run_pipeline(matrix, options);
  const auto fitted = [](WholeMatrix<double>& whole, const RecoverOptions& chosen) {
    return run_pipeline(whole, chosen, Sparsity::ignored);
  };
  RecoverOptions deferred = options;
  deferred.defer_filling = true;
  // Which entries are observed cannot bias an exact fit, and drawn ones would spoil it.
  if (fitting(view, deferred, fitted).model.cutoff.is_exact()) return run_pipeline(matrix, options);

  const Censoring censoring = learn_censoring(context.pool, view, values, categorical, options.gaps,
                                              Random(context.seed()));
  if (censoring.has_curves()) censored = censored || lost;
  if (censoring.mean.empty() || !censored.any()) return run_pipeline(matrix, options);
  draw_censored(context.pool, censoring, view, censored, scrambled(context.seed()), values);
  MatrixView<double> augmented = column_major(values.data(), view.rows, view.cols);
  augmented.order = view.order;
  const Execution quiet{options.n_threads, {}, options.poll};
  const bool knows_more = !categorical.empty() || options.time || view.order.group;
  for (int round = 0;; ++round) {
    Recovery<double> fit = fitting(augmented, options, fitted);
    fit.model.censoring = censoring;
    if (!knows_more || round == kCensoredRounds) {
      fit.columns = api::filter(fit.model, view, quiet);
      return fit;
    }
    Mat<double> drawn(view.rows, view.cols);
    api::draw_completions(fit.model, view, {{drawn.data(), 1, view.rows}},
                          {quiet, context.random.next()});
    values.reshaped() = censored.select(drawn.reshaped(), values.reshaped());
  }
}

}  // namespace robustmc::detail
