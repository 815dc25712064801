#include "input/feature_groups.hpp"

namespace robustmc::detail {

FeatureGroups::FeatureGroups(const Reals& feature_scale)
    : hidden_(feature_scale.isNaN()),
      parents_(consecutive(hidden_.size())),
      n_sets_(hidden_.size() - hidden_.count()) {}

template <class S>
void FeatureGroups::add(const ColumnSet<S>& columns, const Flags& counted) {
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

void FeatureGroups::add(const Indices& parents) {
  for (Index i = 0; i < length(parents); ++i) join(i, parents[i]);
}

Indices FeatureGroups::numbers() {
  Indices groups(parents_.size(), -1);
  for (Index i = 0, count = 0; i < length(groups); ++i) {
    if (!hidden_[i]) groups[i] = root(i) == i ? count++ : groups[root(i)];
  }
  return groups;
}

Index FeatureGroups::root(Index i) {
  while (parents_[i] != i) i = parents_[i] = parents_[parents_[i]];
  return i;
}

void FeatureGroups::join(Index a, Index b) {
  a = root(a);
  b = root(b);
  n_sets_ -= a != b;
  parents_[std::max(a, b)] = std::min(a, b);
}

template <class S>
Indices GroupPass<S>::map(Context&, const ColumnSet<S>& all) const {
  FeatureGroups groups(all.reader().feature_scale());
  groups.add(parents);
  groups.add(all);
  return groups.parents();
}

template <class S>
Indices GroupPass<S>::merge(const Answers<S>& answers) const {
  FeatureGroups groups(Reals::Ones(length(parents)));
  answers.for_each([&](Unpacker answer) {
    GroupPass part;
    answer.into(part.parents);
    if (!part.fits(length(parents))) refuse_message();
    groups.add(part.parents);
  });
  return groups.parents();
}

#define INSTANTIATE(S)          \
  template struct GroupPass<S>; \
  template void FeatureGroups::add<S>(const ColumnSet<S>&, const Flags&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
