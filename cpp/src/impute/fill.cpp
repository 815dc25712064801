#include "impute/fill.hpp"

#include "linalg/products.hpp"
#include "model/projector.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// The estimates for one block at a time. It holds scratch memory: use one for each thread.
template <class S>
class Filler {
 public:
  Filler(const Subspace<S>& subspace, const Reals& units) : projector_(subspace), units_(&units) {}

  void fit(const Block<S>& block) {
    block_ = &block;
    c_.resize(projector_.subspace().rank(), block.cols);
    projector_.for_each_column(block, [&](Index j, MaskedLeastSquares<S>& solver) {
      solver.solve(projector_.prior, c_.col(j).data());
    });
  }

  // Every entry of the block, in working units.
  const Mat<S>& whole() {
    const Subspace<S>& subspace = projector_.subspace();
    whole_.setZero(block_->rows, block_->cols);
    if (subspace.centered()) whole_.colwise() = subspace.center.columns.col(0);
    add_product<S>(whole_, subspace.directions.columns, c_);
    block_->to_coefficients(whole_);
    return whole_;
  }

  // One of them, where the columns have no bases of their own.
  S single(Index i, Index j) const {
    const Subspace<S>& subspace = projector_.subspace();
    return subspace.center.columns.row(i).sum() +
           subspace.directions.rows.col(i).head(c_.rows()).dot(c_.col(j));
  }

  S in_input_units(S estimate, Index i, Index j) const {
    if (block_->column(j).observed() == 0) return kNaN;
    return estimate * projector_.gain(*block_, j) * (*units_)[i];
  }

 private:
  Projector<S> projector_;
  const Reals* units_;
  const Block<S>* block_ = nullptr;
  Mat<S> c_, whole_;
};

}  // namespace

template <class S>
void fill_gaps(const ColumnSet<S>& all, const Subspace<S>& subspace, const OutputView<S>& out) {
  const Reals units = all.reader().feature_scale().inverse();
  std::vector<Filler<S>> fillers(all.pool().size(), {subspace, units});
  std::vector<Buffer<S>> buffers(all.pool().size());
  all.for_each([&](const Block<S>& block, Index first, int worker) {
    Filler<S>& filler = fillers[worker];
    filler.fit(block);
    const Mat<S>& estimate = filler.whole();
    auto given = buffers[worker].matrix(block.rows, block.cols);
    convert_columns(all.reader().view(), consecutive(block.cols, first), given.data());
    for (Index j = 0; j < block.cols; ++j) {
      S* column = out.data + (first + j) * out.col_stride;
      for (Index i = 0; i < block.rows; ++i) {
        column[i * out.row_stride] =
            is_missing(given(i, j)) ? filler.in_input_units(estimate(i, j), i, j) : given(i, j);
      }
    }
  });
}

template <class S>
std::vector<S> estimate_entries(WholeMatrix<S>& matrix, const Subspace<S>& subspace,
                                const Indices& rows, const Indices& cols) {
  ThreadPool& pool = matrix.context.pool;
  const Index count = length(rows);
  require_room(bytes_of<S>(count) + bytes_of<Index>(count + matrix.cols), count, " estimates");
  // Each column's entries as a linked list: one more than the place of its last, and so on back.
  Indices last, before, chosen;
  grow(pool, last, matrix.cols);
  grow(pool, before, count);
  for (Index p = 0; p < count; ++p) {
    if (p % kStepsPerCheckpoint == 0) pool.checkpoint();
    before[p] = std::exchange(last[cols[p]], p + 1);
  }
  for (Index j = 0; j < matrix.cols; ++j) {
    if (last[j] > 0) chosen.push_back(j);
  }

  std::vector<S> estimates;
  grow(pool, estimates, count);
  const Reals units = matrix.feature_scale.inverse();
  std::vector<Filler<S>> fillers(pool.size(), {subspace, units});
  matrix.choose(chosen).for_each([&](const Block<S>& block, Index first, int worker) {
    Filler<S>& filler = fillers[worker];
    filler.fit(block);
    const Mat<S>* whole = block.has_bases() ? &filler.whole() : nullptr;
    for (Index j = 0; j < block.cols; ++j) {
      for (Index p = last[chosen[first + j]] - 1; p >= 0; p = before[p] - 1) {
        const Index i = rows[p];
        estimates[p] = filler.in_input_units(whole ? (*whole)(i, j) : filler.single(i, j), i, j);
      }
    }
  });
  return estimates;
}

#define INSTANTIATE(S)                                                                             \
  template void fill_gaps<S>(const ColumnSet<S>&, const Subspace<S>&, const OutputView<S>&);       \
  template std::vector<S> estimate_entries<S>(WholeMatrix<S>&, const Subspace<S>&, const Indices&, \
                                              const Indices&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
