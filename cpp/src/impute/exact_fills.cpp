#include "impute/exact_fills.hpp"

#include "impute/bounds.hpp"
#include "impute/fill.hpp"
#include "input/convert.hpp"

namespace robustmc::detail {
namespace {

// Rows or columns that are taken together.
constexpr Index kLinesPerTask = 8;

}  // namespace

template <class S>
bool fills_from_coefficients(const FittedModel<S>& model, const MatrixView<S>& view) {
  // The coefficients are in the input's units, where a small feature would lose its digits.
  const bool has_one_unit = (as_eigen(model.feature_scale).array() == model.feature_scale[0]).all();
  return model.cutoff.is_exact() && model.subspace_only && model.filling.is_learnt() &&
         has_one_unit && !model.ordering.is_used() && !model.repairs_cells() && !model.in_basis &&
         !model.censoring.has_curves() && !view.is_sparse() && !view.has_cell_bounds() &&
         !view.basis.to_signals;
}

template <class S>
void fill_from_coefficients(const ColumnSet<S>& all, const FittedModel<S>& model,
                            MatIn<S> coefficients, const OutputView<S>& out) {
  const Index m = all.rows(), n = all.size();
  const Eigen::Map<const Mat<S>> center(model.center.data(), m, !model.center.empty());
  const Mat<S> of_rows = side_by_side<S>(center, as_eigen(model.subspace));
  const Mat<S> of_columns =
      side_by_side<S>(Mat<S>::Ones(n, center.cols()), coefficients.transpose());
  // If no entry of a column is further off than this, the column fits to rounding.
  const double unit = model.feature_scale[0];
  const Reals margins = ((unit * coefficients).colwise().squaredNorm().transpose().array() +
                         (unit * center).squaredNorm())
                            .sqrt() *
                        (model.cutoff.precision / std::sqrt(static_cast<double>(m)) / unit);
  Bounds<S> bounds(model);
  bounds.determine();
  // Strictly between these, in the input's units, no bound has a say.
  Reals lows(m), highs(m);
  for (Index i = 0; i < m; ++i) {
    const Schema<S>& schema = model.schema;
    lows[i] = std::fmax((schema.knee[i] > 0 ? schema.knee[i] : schema.lower[i]) / unit,
                        bound_of(model.min_value, i));
    highs[i] = std::fmin(schema.upper[i] / unit, bound_of(model.max_value, i));
  }

  // A line is a row or a column, whichever lies together in the output.
  const bool by_rows = std::abs(out.row_stride) > std::abs(out.col_stride);
  const MatrixView<S> view = by_rows ? transposed(all.reader().view()) : all.reader().view();
  const Mat<S>&along = by_rows ? of_columns : of_rows, &across = by_rows ? of_rows : of_columns;
  const Index size = view.rows, step = by_rows ? out.col_stride : out.row_stride;
  struct Worker {
    Reals fitting, missing;  // entries of each column
    Indices gaps;
    Buffer<S> given = {}, estimates = {};
  };
  std::vector<Worker> workers(all.pool().size(), {Reals::Zero(n), Reals::Zero(n), Indices(size)});
  all.pool().for_each(divide_up(view.cols, kLinesPerTask), [&](Index task, int number) {
    Worker& worker = workers[number];
    const Index first = task * kLinesPerTask, count = std::min(kLinesPerTask, view.cols - first);
    auto given = worker.given.matrix(size, count);
    auto estimates = worker.estimates.matrix(size, count).setZero();
    convert_columns(view, consecutive(count, first), given.data());
    const Mat<S> negated = -across.middleRows(first, count).transpose();
    kernels<S>().subtract(const_panel(along), const_panel(negated), estimates.data(),
                          estimates.data());
    for (Index line = first; line < first + count; ++line) {
      const S *x = &given(0, line - first), *estimate = &estimates(0, line - first);
      S* target = out.data + line * (by_rows ? out.row_stride : out.col_stride);
      const auto errors = (given.col(line - first) - estimates.col(line - first)).array().abs();
      if (by_rows) {
        worker.fitting += (errors <= margins).select(Reals::Ones(size), Reals::Zero(size));
      } else {
        worker.fitting[line] =
            (errors <= margins[line]).select(Reals::Ones(size), Reals::Zero(size)).sum();
      }
      Index n_gaps = 0, *gaps = worker.gaps.data();
      for (Index p = 0; p < size; ++p) {
        gaps[n_gaps] = p;
        n_gaps += is_missing(target[p * step] = x[p]);
      }
      for (Index gap = 0; gap < n_gaps; ++gap) {
        const Index p = gaps[gap], i = by_rows ? line : p;
        worker.missing[by_rows ? p : line] += 1;
        const bool is_free = real(estimate[p]) > lows[i] && real(estimate[p]) < highs[i];
        target[p * step] = is_free ? estimate[p] : bounds.bounded(unit * estimate[p], i);
      }
    }
  });

  Indices others;
  for (Index j = 0; j < n; ++j) {
    double fitting = 0, missing = 0;
    for (const Worker& worker : workers) fitting += worker.fitting[j], missing += worker.missing[j];
    const bool is_shown = fitting + missing == static_cast<double>(m) &&
                          std::isfinite(margins[j]) && fitting > static_cast<double>(model.rank());
    if (missing > 0 && !is_shown) others.push_back(j);
  }
  if (!others.empty()) fill_gaps(all, model, out, &others);
}

#define INSTANTIATE(S)                                                                          \
  template bool fills_from_coefficients<S>(const FittedModel<S>&, const MatrixView<S>&);        \
  template void fill_from_coefficients<S>(const ColumnSet<S>&, const FittedModel<S>&, MatIn<S>, \
                                          const OutputView<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
