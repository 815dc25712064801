// What fills gaps, beyond the subspace. Plain data: a program need only keep it, and read its
// `validation`.
#pragma once

#include <cstdint>
#include <limits>
#include <vector>

#include "robustmc/views.hpp"

namespace robustmc {

/// How well observed cells came back when they were hidden from the fit. Both errors are root mean
/// squares, in the features' standard deviations, and NaN if no cell could be hidden.
struct Validation {
  double error = std::numeric_limits<double>::quiet_NaN();     ///< Of the fills.
  double baseline = std::numeric_limits<double>::quiet_NaN();  ///< Of the features' medians.
  Index cells = 0;
  bool centers_only = false;  ///< Nothing did better than the features' means, so those fill.
};

/// Trees of Student t laws. Each part splits in two, so each level of a tree is a mixture.
struct Mixtures {
  Index width = 0;   ///< Each run of this many features has trees of its own; 0 if there are none.
  Index shared = 0;  ///< Coefficients on the subspace that every run takes in beside its features.
  Index levels = 0;
  Index folds = 0;  ///< A tree learns from all but one in this many of the samples.
  /// For each feature and shared coefficient: its mean, its deviation, and the knots of its warp.
  Matrix<double> warps;
  std::vector<Index> roots;       ///< Run by run; the second half of a run's trees are warped.
  std::vector<Index> replicates;  ///< More roots, which never split, laid out likewise. For draws.
  std::vector<Index> children;    ///< The first of each part's two, or 0.
  Matrix<double> parts;           ///< For each: a log weight, the mean, and the inverse scatter.
};

/// In working units. It is empty in a model that a subspace alone fills from.
template <class Scalar>
struct Filling {
  /// A bounded sample of the clean columns, in compressed form, until the rest is learnt from it.
  std::vector<std::int32_t> sample_starts, sample_rows;
  std::vector<Scalar> sample_values;
  bool subspace_only = false;  ///< The data is exact, or its rank was given.
  Index seed = 0;

  /// Of each feature in that sample. Complex numbers are ordered part by part.
  std::vector<Scalar> mean, median, lowest, highest;
  std::vector<double> deviation, count;
  std::vector<std::uint8_t> is_integer;

  Mixtures mixtures;
  std::vector<double> weights;      ///< Of the predictors that are averaged.
  std::vector<double> calibration;  ///< Quantiles of the chances that those gave to hidden cells.
  Validation validation;

  bool is_pending() const { return !sample_starts.empty(); }
  bool is_learnt() const { return !weights.empty(); }
};

}  // namespace robustmc
