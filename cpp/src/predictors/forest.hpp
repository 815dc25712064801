// The mixtures of a Filling: many trees, each learnt without one fold of the samples. Their average
// fills better than any one, a sample that a tree never saw tests it, and their differences are the
// uncertainty of the model.
#pragma once

#include <array>

#include "predictors/training_sample.hpp"
#include "predictors/tree.hpp"
#include "predictors/warp.hpp"
#include "robustmc/filling.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail {

/// How Mixtures are laid out. Variables are the features, and after them the shared coefficients.
class Forest {
 public:
  explicit Forest(const Mixtures& of) : mixtures(of) {}

  const Mixtures& mixtures;

  Index features() const { return mixtures.warps.cols - mixtures.shared; }
  Index variables() const { return mixtures.width + mixtures.shared; }
  Index runs() const { return divide_up(features(), mixtures.width); }
  Index trees() const { return length(mixtures.roots) / runs(); }
  /// Which of all the variables is number i of a run. The last run reaches back to be as wide.
  Index variable(Index run, Index i) const {
    if (i >= mixtures.width) return features() + i - mixtures.width;
    return std::min(run * mixtures.width, features() - mixtures.width) + i;
  }
  /// Whether the run is the one that predicts this variable.
  bool owns(Index run, Index variable) const {
    return variable < features() && variable >= run * mixtures.width;
  }
  Warp warp(Index variable) const { return Warp(&mixtures.warps(0, variable)); }
  Index root(Index run, bool warped, Index tree) const {
    return mixtures.roots[(2 * run + warped) * trees() / 2 + tree];
  }
  bool is_single() const { return !mixtures.single_parts.values.empty(); }
  /// The numbers of a component, laid out as in Mixtures::parts.
  std::vector<double> component(Index place) const;
  /// Whether tree t of a scale learns without this record.
  bool leaves_out(Index tree, Index record) const {
    return is_left_out(mixtures.folds, tree, record);
  }
};

/// Mixtures for `values`, which has a row for each variable and NaN in its gaps. They are empty if
/// the samples are too few. With `levels` of 0, they have as many as can be afforded.
Mixtures learn_mixtures(ThreadPool& pool, const Mat<double>& values, const Records& records,
                        Index shared, Random random, Index levels = 0);

/// The shared coefficients that mixtures over this many features want, out of `rank`.
Index shared_coefficients(Index features, Index rank);

/// Without the scales and levels that are not needed: `depths` has the number of levels to keep for
/// the plain scale, and for the warped one.
Mixtures trimmed(const Mixtures& mixtures, std::array<Index, 2> depths);

/// Whether the sizes and links agree, so that reading them is safe.
bool is_sound(const Mixtures& mixtures, Index features);

}  // namespace robustmc::detail
