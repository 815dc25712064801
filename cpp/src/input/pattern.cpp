#include "input/pattern.hpp"

#include "runtime/errors.hpp"

namespace robustmc::detail {
namespace {

Index index_at(const Pattern& pattern, const void* array, Index place) {
  return pattern.index_bytes == 4 ? static_cast<const std::int32_t*>(array)[place]
                                  : static_cast<const std::int64_t*>(array)[place];
}

}  // namespace

StoredRange stored_range(const Pattern& pattern, Index column) {
  const Index first = index_at(pattern, pattern.starts, column);
  const Index end = index_at(pattern, pattern.starts, column + 1);
  if (first < 0 || end < first || end > pattern.n_stored) {
    refuse("the sparse matrix is malformed: sample ", column, " runs from entry ", first, " to ",
           end, " of the ", pattern.n_stored, " stored");
  }
  return {first, end - first};
}

void stored_rows(const Pattern& pattern, Index column, Index n_rows, Index* out) {
  const StoredRange range = stored_range(pattern, column);
  for (Index p = 0, before = -1; p < range.count; before = out[p++]) {
    out[p] = index_at(pattern, pattern.rows, range.first + p);
    if (out[p] <= before || out[p] >= n_rows) {
      refuse("the sparse matrix is malformed: the rows of sample ", column,
             " must ascend and lie in 0 to ", n_rows - 1, ", but one is ", out[p]);
    }
  }
}

}  // namespace robustmc::detail
