#pragma once

#include "input/parts.hpp"

namespace robustmc::detail {

/// The sets of features that columns link, directly or through others: a union-find forest.
class FeatureGroups {
 public:
  /// With no links yet. NaN marks a hidden feature, which is in no set.
  explicit FeatureGroups(const Reals& feature_scale);

  /// Of the columns that `counted` marks, or of all if it is empty. It reads them only until a
  /// single set is left.
  template <class S>
  void add(const ColumnSet<S>& columns, const Flags& counted = {});
  /// Adds the links behind the parents() of another forest.
  void add(const Indices& parents);

  bool is_connected() const { return n_sets_ <= 1; }
  const Indices& parents() const { return parents_; }
  /// The number of each feature's set, in order of appearance; -1 for a hidden feature.
  Indices numbers();

 private:
  Index root(Index i);
  void join(Index a, Index b);

  Flags hidden_;
  Indices parents_;  // a root is the lowest feature of its set
  Index n_sets_;
};

/// The pass that adds the links of every column to a forest, given and returned as its parents().
template <class S>
struct GroupPass {
  static constexpr PassKind kKind = PassKind::groups;
  Indices parents;

  auto fields() { return std::tie(parents); }
  bool fits(Index rows) const { return length(parents) == rows && all_below(parents, rows); }
  Indices map(Context& context, const ColumnSet<S>& all) const;
  static Message encode(const Indices& found, Index) { return pack(found); }
  Indices merge(const Answers<S>& answers) const;
};

}  // namespace robustmc::detail
