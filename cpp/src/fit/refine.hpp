// Reweighted sweeps over the sample, which let the columns that fit decide the subspace.
#pragma once

#include "fit/sweep.hpp"
#include "input/column_set.hpp"
#include "runtime/context.hpp"

namespace robustmc::detail {

/// A residual up to this many times the precision is rounding. Data counts as exact only if it
/// fits to the precision itself, which keeps its columns clear of the line.
constexpr double kRoundingMargin = 4;

struct RefineSettings {
  double precision = 0;  ///< A relative residual below this is rounding.
  double tol = 0;        ///< A relative residual below this counts as no further progress.
  Index max_iter = 0;
  /// Stop when a sweep lowers the misfit by less than this.
  double least_progress = 0;
  /// Columns that fit better than this quantile of the noise count alike.
  double floor_quantile = 0.5;
  /// Gaps come in bands: take Newton steps.
  bool banded = false;
  /// Some rows may lag far behind the rest: begin with a floor for each feature.
  bool by_feature = false;
  /// If positive, the data is treated as having this noise variance more, for all of `max_iter`.
  double temperature = 0;
  /// Also wait for rows that lag. A spare direction would keep that up for long.
  bool thorough = false;
};

/// A subspace, and how the columns that it was refined on fit it.
template <class S>
struct Refined {
  Subspace<S> subspace;
  Posterior<S> posterior;
  Reals weights;
  double misfit = 0;       ///< The mean of log(noise / size): each column has a level of its own.
  double exact_share = 0;  ///< Of the columns, those that fit to rounding.
  bool converged = false;
  bool lagging = false;  ///< Some columns were still coming to fit exactly in the last sweep.
};

/// Sweeps until the fit stops improving.
template <class S>
Refined<S> refine(Context& context, const ColumnSet<S>& columns, Subspace<S> start,
                  const RefineSettings& settings);

}  // namespace robustmc::detail
