// Mixtures of Student t distributions: many hierarchies, each learnt without one fold of the
// samples. Their average fills better than any one, a sample that a hierarchy never saw tests it,
// and their differences are the uncertainty of the model.
#pragma once

#include <array>

#include "predictors/hierarchy.hpp"
#include "predictors/training_set.hpp"
#include "runtime/archive.hpp"
#include "runtime/thread_pool.hpp"
#include "stats/feature_runs.hpp"
#include "stats/warp.hpp"

namespace robustmc::detail {

/// Hierarchies of Student t distributions. Each component splits in two, so each depth is a
/// mixture.
struct Mixtures {
  Index width =
      0;  ///< Each run of this many features has hierarchies of its own; 0 if there are none.
  Index shared = 0;  ///< Coefficients on the subspace that every run takes in beside its features.
  Index depths = 0;
  Index folds = 0;  ///< A hierarchy learns from all but one in this many of the samples.
  /// For each feature and shared coefficient: its mean, its deviation, and the knots of its warp.
  Matrix<double> warps;
  Indices roots;         ///< Run by run; the second half of a run's hierarchies are warped.
  Indices replicates;    ///< Those roots and more, which never split, laid out likewise. For draws.
  Indices children;      ///< The first of each component's two, or 0.
  Matrix<double> parts;  ///< For each component: a log weight, the mean, and the inverse scatter.
  /// In place of `parts`, if they are many and well conditioned: in single precision, unpadded, and
  /// with only the lower triangle, column after column.
  Matrix<float> single_parts = {};

  void archive(const Archive& own, Index features);
};

/// How Mixtures are laid out. Variables are the features, and after them the shared coefficients.
class MixtureLayout {
 public:
  explicit MixtureLayout(const Mixtures& of) : mixtures(of) {}

  const Mixtures& mixtures;

  Index features() const { return mixtures.warps.cols - mixtures.shared; }
  Index variables() const { return mixtures.width + mixtures.shared; }
  FeatureRuns cut() const { return {features(), mixtures.width}; }
  Index runs() const { return cut().count(); }
  Index hierarchies() const { return length(mixtures.roots) / runs(); }
  /// Which of all the variables is number i of a run.
  Index variable(Index run, Index i) const {
    if (i >= mixtures.width) return features() + i - mixtures.width;
    return cut().first(run) + i;
  }
  /// Whether the run is the one that predicts this variable.
  bool owns(Index run, Index variable) const {
    return variable < features() && variable >= run * mixtures.width;
  }
  Warp warp(Index variable) const { return Warp(&mixtures.warps(0, variable)); }
  Index root(Index run, bool warped, Index hierarchy) const {
    return mixtures.roots[(2 * run + warped) * hierarchies() / 2 + hierarchy];
  }
  bool is_single() const { return !mixtures.single_parts.values.empty(); }
  /// The numbers of a component, laid out as in Mixtures::parts.
  std::vector<double> component(Index place) const;
  /// Whether hierarchy t of a scale learns without this record.
  bool leaves_out(Index hierarchy, Index record) const {
    return is_left_out(mixtures.folds, hierarchy, record);
  }
};

/// Mixtures for `values`, which has a row for each variable and NaN in its gaps. They are empty if
/// the samples are too few. With `depths` of 0, they have as many as can be afforded.
Mixtures learn_mixtures(ThreadPool& pool, const Mat<double>& values, const Records& records,
                        Index shared, Random random, Index depths = 0);

/// Whether they would not be empty. That is known before any value is read.
bool are_mixtures_affordable(Index features, Index shared, Index records, double observed_share);

/// The shared coefficients that mixtures over this many features want, out of `rank`.
Index shared_coefficients(Index features, Index rank);

/// Without the scales and depths that are not needed: `kept_depths` has the number of depths to
/// keep for the plain scale, and for the warped one.
Mixtures trimmed(const Mixtures& mixtures, std::array<Index, 2> kept_depths);

}  // namespace robustmc::detail
