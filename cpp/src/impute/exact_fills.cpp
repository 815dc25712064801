#include "impute/exact_fills.hpp"

#include "impute/bounds.hpp"
#include "impute/fill.hpp"
#include "input/convert.hpp"
#include "input/gap_bits.hpp"
#include "model/objective.hpp"

namespace robustmc::detail {
namespace {

// The columns of a task have about this many entries. In a matrix that lies by rows, fewer than the
// second would use little of each page that they touch.
constexpr Index kEntriesPerTask = 1 << 16, kLeastColumnsPerTask = 16;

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
  const Mat<S> loadings = side_by_side<S>(center, as_eigen(model.subspace));
  const double unit = model.feature_scale[0], center_energy = (unit * center).squaredNorm();
  if (out.row_stride != 1 || out.col_stride != m) return fill_gaps(all, model, out);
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

  const Index width = std::max(kLeastColumnsPerTask, kEntriesPerTask / m);
  struct Worker {
    Buffer<S> estimates, residual;
    std::vector<std::uint64_t> bits;
    Indices gaps, others;
  };
  std::vector<Worker> workers(all.pool().size());
  all.pool().for_each(divide_up(n, width), [&](Index task, int number) {
    Worker& worker = workers[number];
    const Index first = task * width, count = std::min(width, n - first);
    auto estimates = worker.estimates.matrix(m, count).setZero();
    convert_columns(all.reader().view(), consecutive(count, first), out.data + first * m);
    Mat<S> negated = Mat<S>::Constant(loadings.cols(), count, -1);
    negated.bottomRows(model.rank()) = -coefficients.middleCols(first, count);
    kernels<S>().subtract(const_panel(loadings), const_panel(negated), estimates.data(),
                          estimates.data());
    auto residual = worker.residual.matrix(m, 1);
    worker.bits.resize(divide_up(m, kWordBits));
    worker.gaps.resize(m + kListedAtOnce);
    for (Index j = first; j < first + count; ++j) {
      const S* estimate = &estimates(0, j - first);
      Eigen::Map<Vec<S>> target(out.data + j * m, m);
      residual = target - estimates.col(j - first);
      const double misfit = kernels<S>().scan_column(residual.data(), model.feature_scale.data(), m,
                                                     residual.data(), worker.bits.data());
      const Index n_gaps = list_bits(worker.bits.data(), m, false, worker.gaps.data());
      const double energy = ((unit * coefficients.col(j)).squaredNorm() + center_energy) *
                            static_cast<double>(m - n_gaps) / static_cast<double>(m);
      if (m - n_gaps <= model.rank() || !is_safe_energy(energy) ||
          !fits_to_rounding(misfit, energy, model.cutoff.precision)) {
        worker.others.push_back(j);
        continue;
      }
      for (Index gap = 0; gap < n_gaps; ++gap) {
        const Index i = worker.gaps[gap];
        const bool is_free = real(estimate[i]) > lows[i] && real(estimate[i]) < highs[i];
        target[i] = is_free ? estimate[i] : bounds.bounded(unit * estimate[i], i);
      }
    }
  });
  Indices others;
  for (const Worker& worker : workers)
    others.insert(others.end(), worker.others.begin(), worker.others.end());
  others = sorted_set(std::move(others));
  if (!others.empty()) fill_gaps(all, model, out, &others);
}

#define INSTANTIATE(S)                                                                          \
  template bool fills_from_coefficients<S>(const FittedModel<S>&, const MatrixView<S>&);        \
  template void fill_from_coefficients<S>(const ColumnSet<S>&, const FittedModel<S>&, MatIn<S>, \
                                          const OutputView<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
