#pragma once

#include "basis/column_set.hpp"

namespace robustmc::detail {

/// The sets of features that columns link, directly or through others: a union-find forest.
class Links {
 public:
  /// With no links yet. NaN marks a hidden feature, which is in no set.
  explicit Links(const Reals& feature_scale);

  /// Of the columns that `counted` marks, or of all if it is empty. It reads them only until a
  /// single set is left.
  template <class S>
  void add(const ColumnSet<S>& columns, const Flags& counted = {});
  /// Adds the links behind the parents() of another forest.
  void add(const Indices& parents);

  bool is_connected() const { return n_sets_ <= 1; }
  const Indices& parents() const { return parents_; }
  /// The number of each feature's set, in order of appearance; -1 for a hidden feature.
  Indices groups();

 private:
  Index root(Index i);
  void join(Index a, Index b);

  Flags hidden_;
  Indices parents_;  // a root is the lowest feature of its set
  Index n_sets_;
};

}  // namespace robustmc::detail
