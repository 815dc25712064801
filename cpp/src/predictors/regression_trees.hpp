// For each feature, extremely randomised trees that predict it from the others (Geurts, Ernst and
// Wehenkel 2006, table 1). They win where one column is nearly a function of a few others.
//
// A node tries some inputs, each cut at the value of a random sample, and keeps the cut that leaves
// the least squared error. Gaps go to the better side. For a category, the error is that of one
// level's indicator, drawn afresh at each node. Beside the other features, the inputs include the
// joint normal's estimate of the feature itself, so that the trees need not approximate what is
// linear.
#pragma once

#include "predictors/joint_normal.hpp"
#include "runtime/random.hpp"
#include "stats/component.hpp"

namespace robustmc::detail {

/// Trees that predict each feature from the others.
struct RegressionTrees {
  Indices starts;  ///< Of each feature's roots; empty if there are none.
  Indices roots;
  std::vector<std::int32_t> nodes;  ///< Two numbers for each.
  std::vector<float> thresholds;    ///< One for each node.
  std::vector<float> leaves;

  /// It checks the sizes. A link is checked when it is followed, since they are many.
  void archive(const Archive& own, const Kinds& kinds);
};

/// How far trees are grown, and how many are afforded.
struct TreeGrowth {
  Index least_leaf;
  Index most_samples;  ///< That all the trees of all the features take in together.
};

/// `inputs` has a column for each record: its mixed sample, and then the estimates of the
/// variables of `joint`, each from the other features. `values` has the mixed samples with their
/// gaps.
RegressionTrees learn_regression_trees(ThreadPool& pool, const Kinds& kinds,
                                       const JointNormal& joint, const Mat<float>& values,
                                       const Mat<float>& inputs, TreeGrowth growth,
                                       std::uint64_t seed);

/// The trees at work on one sample.
class TreeQuery {
 public:
  /// `inputs` is as one column above. If the sample is a `record`, only the trees that learnt
  /// without it are asked.
  TreeQuery(const RegressionTrees& trees, const Vec<float>& inputs, Index record)
      : trees_(trees), inputs_(inputs), record_(record) {}

  bool predicts(Index i) const { return trees_.starts[i + 1] > trees_.starts[i]; }
  Moments moments(Index i) const;
  void chances(Index i, Eigen::Map<Reals> out) const;
  /// Of a number, from the leaf of a random tree.
  double draw(Index i, Random& random) const;

 private:
  // Both call use(a leaf's numbers, how many pairs of them it has).
  template <class Use>
  void for_each_leaf_of(const Index* trees, Index count, Use use) const;
  template <class Use>
  double for_each_leaf(Index i, Use use) const;

  const RegressionTrees& trees_;
  const Vec<float>& inputs_;
  Index record_;
};

}  // namespace robustmc::detail
