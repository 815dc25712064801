// The public functions that fill gaps.
#include "api/calls.hpp"
#include "impute/fill.hpp"
#include "impute/learn.hpp"
#include "robustmc/robustmc.hpp"
#include "runtime/memory.hpp"

namespace robustmc {

using namespace detail;

namespace {

template <class S>
void require_uncertainty(const Model<S>& model) {
  if (model.filler.is_learnt()) return;
  refuse(
      "this fit does not know how uncertain its fills are: it was saved in format 1, is used in "
      "another basis than its own, or has a basis for each column or no clean sample; fit again");
}

}  // namespace

template <class S>
Model<S> learn_filling(Model<S> model, const Execution& execution) {
  check(model, length(model.feature_scale));
  check(execution);
  return model.filler.is_pending() ? learnt(std::move(model), execution) : model;
}

template <class S>
void complete(const Model<S>& model, const MatrixView<S>& matrix, const OutputView<S>& out,
              const Execution& execution) {
  filling(model, matrix, execution, [&](WholeMatrix<S>& local, const Model<S>& usable) {
    check(out, matrix);
    fill_gaps(local.all(), usable, out);
  });
}

template <class S>
std::vector<S> estimate(const Model<S>& model, const MatrixView<S>& matrix, const Indices& rows,
                        const Indices& cols, const Execution& execution) {
  return filling(model, matrix, execution, [&](WholeMatrix<S>& local, const Model<S>& usable) {
    check_entries(matrix, rows, cols);
    return estimate_entries(local, usable, rows, cols);
  });
}

void interval(const Model<double>& model, const MatrixView<double>& matrix, double level,
              const OutputView<double>& low, const OutputView<double>& high,
              const Execution& execution) {
  if (!(level > 0 && level < 1)) refuse("level must be between 0 and 1, not ", level);
  filling(model, matrix, execution, [&](WholeMatrix<double>& local, const Model<double>& usable) {
    check(low, matrix);
    check(high, matrix);
    require_uncertainty(usable);
    fill_intervals(local.all(), usable, level, low, high);
  });
}

Matrix<double> probabilities(const Model<double>& model, const MatrixView<double>& matrix,
                             const Execution& execution) {
  if (model.categorical.empty())
    refuse("this fit has no categorical feature to give the chances of");
  return filling(
      model, matrix, execution, [&](WholeMatrix<double>& local, const Model<double>& usable) {
        require_room(bytes_of<double>(length(usable.filler.schema.level_codes), matrix.cols),
                     "the chances of ", matrix.cols, " samples");
        return level_chances(local.all(), usable);
      });
}

template <class S>
void draw_completions(const Model<S>& model, const MatrixView<S>& matrix,
                      const std::vector<OutputView<S>>& out, const DrawOptions& options) {
  filling(model, matrix, options, [&](WholeMatrix<S>& local, const Model<S>& usable) {
    for (const OutputView<S>& view : out) check(view, matrix);
    require_uncertainty(usable);
    fill_draws(local.all(), usable, options, out);
  });
}

#define INSTANTIATE(S)                                                                       \
  template Model<S> learn_filling<S>(Model<S>, const Execution&);                            \
  template void complete<S>(const Model<S>&, const MatrixView<S>&, const OutputView<S>&,     \
                            const Execution&);                                               \
  template std::vector<S> estimate<S>(const Model<S>&, const MatrixView<S>&, const Indices&, \
                                      const Indices&, const Execution&);                     \
  template void draw_completions<S>(const Model<S>&, const MatrixView<S>&,                   \
                                    const std::vector<OutputView<S>>&, const DrawOptions&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc
