#include "solvers/links.hpp"

namespace robustmc::detail {

Links::Links(const Reals& feature_scale)
    : hidden_(feature_scale.isNaN()),
      parents_(consecutive(hidden_.size())),
      n_sets_(hidden_.size() - hidden_.count()) {}

template <class S>
void Links::add(const ColumnSet<S>& columns, const Flags& counted) {
  // A coefficient in a column's own basis involves every feature.
  if (columns.reader().has_bases()) return add(Indices(parents_.size(), 0));
  for (Index index = 0; index < columns.n_blocks() && !is_connected(); ++index) {
    columns.pool().checkpoint();
    columns.visit_block(index, 0, [&](const Block<S>& block, Index first, int) {
      for (Index j = 0; j < block.cols && !is_connected(); ++j) {
        if (counted.size() > 0 && !counted[first + j]) continue;
        Index previous = -1;
        block.column(j).for_each_observed([&](Index i, S) {
          if (previous >= 0) join(previous, i);
          previous = i;
        });
      }
    });
  }
}

void Links::add(const Indices& parents) {
  for (Index i = 0; i < length(parents); ++i) join(i, parents[i]);
}

Indices Links::groups() {
  Indices groups(parents_.size(), -1);
  for (Index i = 0, count = 0; i < length(groups); ++i) {
    if (!hidden_[i]) groups[i] = root(i) == i ? count++ : groups[root(i)];
  }
  return groups;
}

Index Links::root(Index i) {
  while (parents_[i] != i) i = parents_[i] = parents_[parents_[i]];
  return i;
}

void Links::join(Index a, Index b) {
  a = root(a);
  b = root(b);
  n_sets_ -= a != b;
  parents_[std::max(a, b)] = std::min(a, b);
}

#define INSTANTIATE(S) template void Links::add<S>(const ColumnSet<S>&, const Flags&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace robustmc::detail
