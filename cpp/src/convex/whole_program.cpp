#include "convex/whole_program.hpp"

#include "convex/admm.hpp"
#include "convex/observation.hpp"
#include "linalg/products.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {

template <class S>
ConvexSolution<S> solve_whole_matrix(const MatrixView<S>& matrix, const ConvexOptions& options) {
  Context context(options);
  context.begin("admm");
  require_admm_room<S>(matrix.rows, matrix.cols);
  const ColumnSet<S> columns(context.pool, Reader<S>(matrix), consecutive(matrix.cols));
  const Index observed = columns.sum(Index{0}, [](Index& sum, const Block<S>& block, Index, int) {
    for (Index j = 0; j < block.cols; ++j) sum += block.column(j).observed();
  });
  if (observed == 0) refuse("no entry is observed: every value is missing");

  const AdmmResult<S> result = admm(context, columns, TallMatrix<S>(Mat<S>(matrix.rows, 0)),
                                    {options.lam, options.tol, options.max_iter});
  if (!std::isfinite(result.objective)) refuse_overflow("the objective");
  const Svd<S>& l = result.low_rank;
  ConvexSolution<S> solution{zero_matrix<S>(context.pool, matrix.rows, matrix.cols),
                             zero_matrix<S>(context.pool, matrix.rows, matrix.cols),
                             l.values.size(),
                             result.lam,
                             result.objective,
                             result.gap,
                             {}};
  const Mat<S> scaled = l.u * l.values.matrix().asDiagonal();
  const Observation<S> observation(columns);
  columns.for_each([&](const Block<S>& block, Index first, int) {
    Mat<S> part = product<S>(scaled, l.v.middleRows(first, block.cols), Product::adjoint_right);
    as_eigen(solution.L).middleCols(first, block.cols) = part;
    Vec<S> misfit(block.n_values());
    observation.observe(block, first, part, misfit.data());
    for (Index j = 0; j < block.cols; ++j) {
      for (Index p = block.offset(j); p < block.offset(j + 1); ++p) {
        misfit[p] = block.values.data()[p] * block.gain[j] - misfit[p];
      }
    }
    observation.add_to(block, first, misfit.data(),
                       as_eigen(solution.S).middleCols(first, block.cols));
  });
  if (matrix.basis.to_signals) {
    matrix.basis.to_signals(solution.L);
    matrix.basis.to_signals(solution.S);
  }
  solution.summary = context.finish(result.converged ? Status::converged : Status::max_iter);
  return solution;
}

#define INSTANTIATE(S) \
  template ConvexSolution<S> solve_whole_matrix<S>(const MatrixView<S>&, const ConvexOptions&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
