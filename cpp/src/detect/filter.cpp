#include "detect/filter.hpp"

#include "detect/cutoff.hpp"
#include "detect/one_pass.hpp"
#include "detect/sparse_verdicts.hpp"
#include "linalg/products.hpp"
#include "model/objective.hpp"
#include "model/projector.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

constexpr Index kColumnsPerTask = 4096;
constexpr Index kBlocksPerReport = 256;

template <class Visit>
void for_each_range(ThreadPool& pool, Index n, Visit visit) {
  pool.for_each(divide_up(n, kColumnsPerTask), [&](Index task, int) {
    visit(task * kColumnsPerTask, std::min(kColumnsPerTask, n - task * kColumnsPerTask));
  });
}

// An outlier's may overflow: nothing rests on them, and one sentinel value must not stop a fit.
template <class S>
void require_finite_coefficients(const Columns<S>& columns, Index j) {
  if (columns.outliers[j] || columns.n_observed[j] == 0) return;
  if (!as_eigen(columns.coefficients).col(j).allFinite())
    refuse_overflow("the coefficients of sample ", j);
}

template <class S>
Columns<S> blank_columns(ThreadPool& pool, Index rank, Index n) {
  require_result_room<S>(rank, n);
  Columns<S> columns;
  columns.coefficients = zero_matrix<S>(pool, rank, n);
  grow(pool, columns.scores, n);
  grow(pool, columns.n_observed, n);
  return columns;
}

// By forming each residual. The results go to the columns' `places`, if they are given.
template <class S>
void measure_in_full(Context& context, const ColumnSet<S>& columns, const Indices* places,
                     const Subspace<S>& subspace, double rounding, bool reports,
                     Columns<S>& result) {
  const Index k = subspace.rank();
  struct Worker {
    Projector<S> projector;
    Buffer<S> plain, shrunk;
    Index blocks = 0;
  };
  std::vector<Worker> workers(context.pool.size(), {Projector<S>(subspace), {}, {}});
  const bool shrinks = workers[0].projector.shrinks();
  columns.for_each([&](const Block<S>& block, Index first, int index) {
    Worker& worker = workers[index];
    Projector<S>& projector = worker.projector;
    auto plain = worker.plain.matrix(k, block.cols);
    auto shrunk = worker.shrunk.matrix(k, block.cols);
    projector.for_each_column(block, [&](Index j, MaskedLeastSquares<S>& solver) {
      solver.solve(projector.no_prior, plain.col(j).data());
      if (shrinks || block.column(j).observed() <= k) {
        solver.solve(projector.prior, shrunk.col(j).data());
      } else {
        shrunk.col(j) = plain.col(j);
      }
    });
    const double* misfits = projector.misfits(block, plain);
    for (Index j = 0; j < block.cols; ++j) {
      const Index place = places ? (*places)[first + j] : first + j;
      const Index observed = result.n_observed[place] = block.column(j).observed();
      const double energy = misfits[j], gain = projector.gain(block, j);
      const double distance = std::sqrt(energy / static_cast<double>(observed - k)) * gain;
      const bool exact = fits_to_rounding(energy, projector.energy(block, j), rounding);
      result.scores[place] = observed <= k ? kNaN : exact ? 0 : distance;
      as_eigen(result.coefficients).col(place) = shrunk.col(j) * (observed > 0 ? gain : kNaN);
    }
    if (reports && index == 0 && ++worker.blocks % kBlocksPerReport == 0)
      context.report_filtered(first, k);
  });
}

}  // namespace

template <class S>
void require_result_room(Index rank, Index n) {
  // A score, a leverage, a count and two flags go with each column's coefficients.
  require_room(bytes_of<S>(rank, n) + bytes_of<double>(3, n) + bytes_of<bool>(2, n),
               "the results for ", n, " samples; fit some, and filter the rest in batches");
}

template <class S>
Columns<S> MeasurePass<S>::map(Context& context, const ColumnSet<S>& columns) const {
  const Subspace<S> subspace(factors);
  const Index n = columns.size(), k = subspace.rank();
  Columns<S> result = blank_columns<S>(context.pool, k, n);

  if constexpr (!kIsComplex<S>) {
    const Reader<S>& reader = columns.reader();
    if (columns.is_every_column() && OnePassFilter::suits(reader, subspace, rounding)) {
      const Indices rest =
          OnePassFilter(reader, subspace, rounding).measure(context, reports, result);
      measure_in_full(context, ColumnSet<S>(context.pool, reader, rest, false), &rest, subspace,
                      rounding, false, result);
      if (reports) context.report_filtered(n, k);
      return result;
    }
  }
  measure_in_full(context, columns, nullptr, subspace, rounding, reports, result);
  if (reports) context.report_filtered(n, k);
  return result;
}

template <class S>
Columns<S> MeasurePass<S>::merge(const Answers<S>& answers) const {
  const Index n = answers.matrix.cols, k = length(factors.strength);
  Columns<S> result = blank_columns<S>(answers.context.pool, k, n);
  Coverage coverage(n);
  answers.for_each([&](Unpacker answer) {
    Index first = 0;
    Columns<S> part;
    answer.into(first, part.coefficients.values, part.scores, part.n_observed);
    const Index count = length(part.scores);
    if (length(part.coefficients.values) != k * count || length(part.n_observed) != count ||
        !all_below(part.n_observed, answers.matrix.rows + 1)) {
      refuse_message();
    }
    const Index done = coverage.add(first, count);
    if (count == 0) return;
    std::copy_n(part.coefficients.values.begin(), k * count,
                result.coefficients.values.begin() + k * first);
    std::copy_n(part.scores.begin(), count, result.scores.begin() + first);
    std::copy_n(part.n_observed.begin(), count, result.n_observed.begin() + first);
    answers.context.report_filtered(done, k);
  });
  coverage.require_all();
  return result;
}

template <class S>
void label(ThreadPool& pool, const SubspaceModel<S>& model, Columns<S>& columns) {
  const Index n = length(columns.scores), rank = model.scoring.directions.cols;
  grow(pool, columns.outliers, n);
  grow(pool, columns.undetermined, n);
  // Scoring takes logarithms, and a table of them is shorter than the columns are many.
  Reals discount = Reals::Zero(as_eigen(columns.n_observed).maxCoeff() + 1);
  for (const Index observed : columns.n_observed) {
    if (discount[observed] > 0) continue;
    discount[observed] = score<S>(model.cutoff, 1, static_cast<double>(observed - rank));
  }
  for_each_range(pool, n, [&](Index first, Index count) {
    for (Index j = first; j < first + count; ++j) {
      columns.scores[j] *= discount[columns.n_observed[j]] * model.score_unit;
      columns.undetermined[j] = columns.n_observed[j] <= rank;
      columns.outliers[j] = columns.scores[j] > model.threshold();
      require_finite_coefficients(columns, j);
    }
  });
}

template <class S>
Columns<S> judge_columns(WholeMatrix<S>& matrix, const SubspaceModel<S>& model) {
  if constexpr (!kIsComplex<S>) {
    if (model.is_sparse()) {
      const FindingsPass pass{model.sparse.factorization, model.sparse.raters};
      return sparse_verdicts(matrix.context.pool, model, matrix.run(pass));
    }
  }
  // New columns may be stored more coarsely than the fitted ones were.
  const double margin = model.cutoff.is_exact() ? kRoundingMargin : 1;
  const double rounding = std::max(model.cutoff.precision, margin * matrix.epsilon);
  Columns<S> result = matrix.run(MeasurePass<S>{model.scoring, rounding});
  label(matrix.context.pool, model, result);
  return result;
}

template <class S>
void to_principal_axes(ThreadPool& pool, const SubspaceModel<S>& model, Columns<S>& columns) {
  grow(pool, columns.leverage, length(columns.scores));
  for_each_range(pool, length(columns.scores), [&](Index first, Index count) {
    auto c = as_eigen(columns.coefficients).middleCols(first, count);
    const Mat<S> whitened = product<S>(as_eigen(model.leverage_whitener),
                                       c.colwise() - as_eigen(model.leverage_center));
    for (Index j = 0; j < count; ++j) {
      columns.leverage[first + j] = columns.n_observed[first + j] ? whitened.col(j).norm() : kNaN;
    }
    c = product<S>(as_eigen(model.to_subspace), c.colwise() - as_eigen(model.origin));
    for (Index j = first; j < first + count; ++j) require_finite_coefficients(columns, j);
  });
}

#define INSTANTIATE(S)                                                            \
  template struct MeasurePass<S>;                                                 \
  template void require_result_room<S>(Index, Index);                             \
  template void label<S>(ThreadPool&, const SubspaceModel<S>&, Columns<S>&);      \
  template Columns<S> judge_columns<S>(WholeMatrix<S>&, const SubspaceModel<S>&); \
  template void to_principal_axes<S>(ThreadPool&, const SubspaceModel<S>&, Columns<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
