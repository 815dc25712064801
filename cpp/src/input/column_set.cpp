#include "input/column_set.hpp"

#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// Chosen columns are kept if they take no more than this, or are this small a share of a matrix
// that may lie on disk. Otherwise reading them again at each visit is the better bargain.
constexpr double kAlwaysKeptBytes = 48 << 20, kMostKeptShare = 0.05;
// Whatever is kept must leave most of the memory to the rest of the work.
constexpr double kMostMemoryShare = 0.25;
// A partial sum costs as much to clear and merge as several columns do to add: give it this many
// blocks. The cap bounds the merging, which is serial, and with it the threads that a sum can use.
constexpr Index kBlocksPerPartialSum = 4, kMostPartialSums = 64;
// Wide blocks are still this many, for the threads to share.
constexpr Index kLeastWideBlocks = 16;

}  // namespace

template <class S>
ColumnSet<S>::ColumnSet(ThreadPool& pool, const Reader<S>& reader)
    : pool_(&pool), reader_(reader), width_(reader.block_width(true)), workspaces_(pool.size()) {}

template <class S>
ColumnSet<S>::ColumnSet(ThreadPool& pool, const Reader<S>& reader, Indices columns, bool kept)
    : ColumnSet(pool, reader) {
  chosen_ = std::move(columns);
  width_ = reader.block_width(false);
  if (!kept) return;
  const auto count = static_cast<double>(size());
  const double bytes = count * reader.bytes_per_column();
  if (bytes <= kAlwaysKeptBytes || (count <= kMostKeptShare * static_cast<double>(reader.cols()) &&
                                    bytes <= kMostMemoryShare * available_memory())) {
    kept_.resize(n_blocks());
  }
}

template <class S>
ColumnSet<S> ColumnSet<S>::widened() const {
  ColumnSet wide =
      chosen_ ? ColumnSet(*pool_, reader_, *chosen_, false) : ColumnSet(*pool_, reader_);
  wide.width_ =
      std::clamp(padded(wide.size() / kLeastWideBlocks), wide.width_, reader_.widest_block());
  return wide;
}

template <class S>
void ColumnSet<S>::visit_block(Index index, int worker, const Visit& visit) const {
  Workspace& workspace = workspaces_[worker];
  Block<S>& block = kept_.empty() ? workspace.block : kept_[index];
  const Index first = index * width_;
  if (kept_.empty() || block.cols == 0) {
    workspace.columns.clear();
    for (Index j = first; j < std::min(first + width_, size()); ++j) {
      workspace.columns.push_back(number(j));
    }
    reader_.read(workspace.columns, block, workspace.buffers);
  }
  visit(block, first, worker);
}

template <class S>
void ColumnSet<S>::for_each(const Visit& visit) const {
  pool_->for_each(n_blocks(), [&](Index block, int worker) { visit_block(block, worker, visit); });
}

template <class S>
void ColumnSet<S>::for_each_in_order(const Visit& visit) const {
  for (Index block = 0; block < n_blocks(); ++block) {
    pool_->checkpoint();
    visit_block(block, 0, visit);
  }
}

template <class S>
void ColumnSet<S>::reduce(const std::function<void(int)>& start, const Visit& add,
                          const std::function<void(int)>& merge) const {
  const Index blocks = n_blocks();
  Index parts = 1;  // a power of two, which the usual thread counts divide
  // A partial sum has terms for every row, so sparse columns count by what they fill of one.
  const double full_columns =
      static_cast<double>(size()) * reader_.bytes_per_column() / bytes_of<S>(rows());
  while (parts < kMostPartialSums && parts * kBlocksPerPartialSum < blocks &&
         static_cast<double>(parts * kBlocksPerPartialSum) < full_columns) {
    parts *= 2;
  }
  pool_->reduce(
      parts,
      [&](Index part, int worker) {
        start(worker);
        for (Index block = part * blocks / parts; block < (part + 1) * blocks / parts; ++block) {
          pool_->checkpoint(worker);
          visit_block(block, worker, add);
        }
      },
      [&](Index, int worker) { merge(worker); });
}

#define INSTANTIATE(S) template class ColumnSet<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
