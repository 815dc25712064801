#pragma once

#include "linalg/types.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {

/// A list of columns, which may repeat, turned round: for each column its places in the list.
class AskedColumns {
 public:
  AskedColumns(ThreadPool& pool, Index n_columns, const Indices& asked) {
    const Index count = length(asked);
    require_room(bytes_of<double>(count) + bytes_of<Index>(count + n_columns), count, " estimates");
    grow(pool, last_, n_columns);
    grow(pool, before_, count);
    for (Index p = 0; p < count; ++p) {
      if (p % kStepsPerCheckpoint == 0) pool.checkpoint();
      before_[p] = std::exchange(last_[asked[p]], p + 1);
    }
    for (Index j = 0; j < n_columns; ++j) {
      if (last_[j] > 0) columns_.push_back(j);
    }
  }

  /// Each once, ascending.
  const Indices& columns() const { return columns_; }
  template <class Visit>
  void for_each_place(Index column, Visit visit) const {
    for (Index p = last_[column] - 1; p >= 0; p = before_[p] - 1) visit(p);
  }

 private:
  // Linked lists: one more than a column's last place, and than the place before each.
  Indices last_, before_;
  Indices columns_;
};

}  // namespace robustmc::detail
