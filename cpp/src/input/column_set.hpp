#pragma once

#include <functional>
#include <optional>

#include "input/reader.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail {

/// All of a matrix's columns, or a chosen few, visited block by block on all threads.
///
/// The blocks depend on the matrix alone, never on the number of threads.
template <class S>
class ColumnSet {
 public:
  /// `first` is the place in this set of the block's first column.
  using Visit = std::function<void(const Block<S>& block, Index first, int worker)>;

  /// Every column, read afresh at each visit.
  ColumnSet(ThreadPool& pool, const Reader<S>& reader);
  /// The given columns, kept in memory once read unless they are large or not to be `kept`.
  ColumnSet(ThreadPool& pool, const Reader<S>& reader, Indices columns, bool kept = true);

  /// The same columns, never kept, in blocks as wide as the cache and the sharing among threads
  /// allow.
  ColumnSet widened() const;
  bool is_every_column() const { return !chosen_; }

  ThreadPool& pool() const { return *pool_; }
  const Reader<S>& reader() const { return reader_; }
  Index rows() const { return reader_.rows(); }
  Index size() const { return chosen_ ? length(*chosen_) : reader_.cols(); }
  /// In the matrix, of the column at this place in the set.
  Index number(Index place) const { return chosen_ ? (*chosen_)[place] : place; }
  Index n_blocks() const { return divide_up(size(), width_); }
  Index block_of(Index first) const { return first / width_; }

  void for_each(const Visit& visit) const;
  /// On the calling thread, in order.
  void for_each_in_order(const Visit& visit) const;
  void visit_block(Index block, int worker, const Visit& visit) const;

  /// Adds up a term for each block: add(sum, block, first, worker) adds one to a partial sum.
  template <class Sum, class Add>
  Sum sum(const Sum& zero, const Add& add) const {
    Sum total = zero;
    std::vector<std::optional<Sum>> partial(pool_->size());
    reduce([&](int worker) { partial[worker] = zero; },
           [&](const Block<S>& block, Index first, int worker) {
             add(*partial[worker], block, first, worker);
           },
           [&](int worker) { total += *partial[worker]; });
    return total;
  }

 private:
  struct Workspace {
    Indices columns;
    Block<S> block;
    ReadBuffers<S> buffers;
  };

  void reduce(const std::function<void(int)>& start, const Visit& add,
              const std::function<void(int)>& merge) const;

  ThreadPool* pool_;
  Reader<S> reader_;
  std::optional<Indices> chosen_;
  Index width_;
  mutable std::vector<Block<S>> kept_;
  mutable std::vector<Workspace> workspaces_;
};

}  // namespace robustmc::detail
