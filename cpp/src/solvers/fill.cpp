#include "solvers/fill.hpp"

#include <numeric>

#include "basis/convert.hpp"
#include "linalg/products.hpp"
#include "solvers/projector.hpp"

namespace robustmc::detail {

template <class S>
void fill_gaps(const ColumnSet<S>& all, const Subspace<S>& subspace, const OutputView<S>& out) {
  struct Worker {
    Projector<S> projector;
    Buffer<S> coefficients, estimate, given;
    Indices columns;
  };
  std::vector<Worker> workers(all.pool().size(), {Projector<S>(subspace), {}, {}, {}, {}});
  const Reals units = all.reader().feature_scale().inverse();
  all.for_each([&](const Block<S>& block, Index first, int index) {
    Worker& worker = workers[index];
    auto c = worker.coefficients.matrix(subspace.rank(), block.cols);
    worker.projector.for_each_column(block, [&](Index j, MaskedLeastSquares<S>& solver) {
      solver.solve(worker.projector.prior, c.col(j).data());
    });
    auto estimate = worker.estimate.matrix(block.rows, block.cols).setZero();
    if (subspace.centered()) estimate.colwise() = subspace.center.columns.col(0);
    add_product<S>(estimate, subspace.frame.columns, c);
    block.to_coefficients(estimate);

    worker.columns.resize(block.cols);
    std::iota(worker.columns.begin(), worker.columns.end(), first);
    auto given = worker.given.matrix(block.rows, block.cols);
    convert_columns(all.reader().view(), worker.columns, given.data());
    for (Index j = 0; j < block.cols; ++j) {
      const double gain = block.column(j).observed() > 0 ? block.gain[j] : kNaN;
      S* column = out.data + (first + j) * out.col_stride;
      for (Index i = 0; i < block.rows; ++i) {
        column[i * out.row_stride] =
            is_missing(given(i, j)) ? estimate(i, j) * gain * units[i] : given(i, j);
      }
    }
  });
}

#define INSTANTIATE(S) \
  template void fill_gaps<S>(const ColumnSet<S>&, const Subspace<S>&, const OutputView<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace robustmc::detail
