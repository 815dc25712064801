// What turns bad cells into gaps as columns are read, so that no solver ever sees one.
#pragma once

#include <functional>

#include "input/block.hpp"
#include "robustmc/distributed.hpp"

namespace robustmc::detail {

template <class S>
struct Sieve {
  /// The cells to drop, by column and then by row. It is called from several threads at once.
  std::function<std::vector<Cell>(const Block<S>&)> find;
  /// What the parts of a distributed matrix make the same sieve from.
  Message recipe;

  explicit operator bool() const { return static_cast<bool>(find); }
};

}  // namespace robustmc::detail
