// What the functions return. Plain data, with no Eigen type in it.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "robustmc/legacy.hpp"
#include "robustmc/validation.hpp"
#include "robustmc/views.hpp"

namespace robustmc {

enum class Status {
  converged,
  max_iter,   ///< The iteration limit came first.
  stopped,    ///< The callback asked to stop.
  stalled,    ///< No step lowered the objective, though it was not yet level.
  ambiguous,  ///< The gaps do not determine the subspace, or fresh starts did not agree on it.
  budget,     ///< The search for the rank used up the work that the input's size allows.
};

/// How a call went.
struct Summary {
  Status status = Status::converged;
  Index n_iter = 0;
  std::vector<double> history;            ///< Progress::residual of every iteration.
  std::map<std::string, double> timings;  ///< Seconds spent in each phase.
  /// The objective after every iteration, for each observed entry; NaN for one of the start.
  std::vector<double> objective_history = {};
};

/// The rule that turns a residual into a score and a label.
struct Cutoff {
  double threshold = 0;   ///< On scores, in working units; 0 for exact data.
  double spread = 0;      ///< Standard deviation of log(noise level) between clean columns.
  double deviations = 0;  ///< The standard normal quantile of the false-alarm rate.
  double dof = 1;         ///< Degrees of freedom of a column that has no gaps.
  double precision = 0;   ///< A residual within this share of a column's size is rounding.
  double tail = 1;        ///< How much of the threshold is owed to a tail heavier than the bulk's.
  bool flags = true;      ///< False after a fit that is not robust: no score is then too high.

  /// The clean columns, and their gaps, lie in the subspace to rounding.
  bool is_exact() const { return threshold == 0; }
  double of_bulk() const {
    return flags ? threshold / tail : std::numeric_limits<double>::infinity();
  }
};

namespace detail {
template <class Scalar>
struct ModelState;
}

/// All that is needed to judge and complete new columns. A copy shares what was learnt.
///
/// Read `subspace`, `center`, `rank()`, `threshold()`, `leverage_threshold`, `validation()`,
/// `categorical` and `ordered`. You may also set `cutoff`, `min_value` and `max_value`. The other
/// fields are a copy of the private model, in the form of release 0.3: a model that is put together
/// from them works, but is converted at every call, and lacks whatever they cannot hold.
template <class Scalar>
struct Model {
  Matrix<Scalar>
      subspace;  ///< Orthonormal signals in the input's units, strongest direction first.
  std::vector<Scalar> center;  ///< In the input's units; empty without `center`.

  /// Input times this gives working units. NaN marks a feature seen too rarely to be estimated.
  std::vector<double> feature_scale;
  double score_unit = 1;  ///< Working units times this gives the units of the scores.
  Factors<Scalar> judge;  ///< The subspace, in working units.
  Factors<Scalar> fill;   ///< More directions than `judge`, to fill gaps with; or empty.
  Cutoff cutoff;

  /// Coefficients c on `judge` are to_subspace * (c - origin) on `subspace`.
  std::vector<Scalar> origin;
  Matrix<Scalar> to_subspace;

  /// leverage = |leverage_whitener * (c - leverage_center)|, for coefficients c on `judge`.
  std::vector<Scalar> leverage_center;
  Matrix<Scalar> leverage_whitener;
  double leverage_threshold = 0;

  Filling<Scalar> filler = {};
  /// `filling()` with equal noise, if samples are too few to be sure of each feature's; or empty.
  Factors<Scalar> even = {};
  /// The bounds on fills, in the input's units: empty, or one for each feature. NaN sets none.
  std::vector<double> min_value = {}, max_value = {};
  /// The law that makes gaps of bad cells wherever the model is used; empty without `cells`.
  Factors<Scalar> cells = {};
  Reference<Scalar> reference = {};
  /// As in RecoverOptions, ascending. Their `feature_scale` is NaN, which hides them from the
  /// subspace.
  std::vector<Index> categorical = {}, ordered = {};
  Censoring censoring = {};
  CellModel cell_model = {};

  std::shared_ptr<const detail::ModelState<Scalar>> state = {};  ///< The private model.

  bool repairs_cells() const { return cells.directions.rows > 0; }
  const Validation& validation() const { return filler.validation; }
  const Factors<Scalar>& filling() const { return fill.strength.empty() ? judge : fill; }
  Index rank() const { return subspace.cols; }
  double threshold() const {
    return cutoff.flags ? cutoff.threshold * score_unit : cutoff.of_bulk();
  }
};

/// The levels of feature i have the `codes` from starts[i] up to starts[i + 1], which ascend. A
/// number has none.
struct Levels {
  std::vector<Index> starts;
  std::vector<double> codes;
};

/// The verdict on each column.
template <class Scalar>
struct Columns {
  Matrix<Scalar> coefficients;             ///< NaN for a column with no observation.
  std::vector<double> scores;              ///< NaN where undetermined.
  std::vector<double> leverage;            ///< NaN for a column with no observation.
  std::vector<Index> n_observed;           ///< Without the bad cells, if the model repairs them.
  std::vector<std::uint8_t> outliers;      ///< scores > Model::threshold().
  std::vector<std::uint8_t> undetermined;  ///< No more observations than the rank.
};

/// The verdict on each cell. At a gap, and in a hidden feature, the numbers are NaN.
template <class Scalar>
struct CellReport {
  Matrix<Scalar> expected;  ///< From the other good cells of its column.
  /// Its distance from that, in standard deviations; negative for a real number that is too low.
  Matrix<double> deviation;
  Matrix<std::uint8_t> bad;
};

template <class Scalar>
struct Fit {
  Model<Scalar> model;
  Columns<Scalar> columns;
  Summary summary;
  /// For each direction tried, the share of a column's remaining residual that it removes.
  std::vector<double> spectrum;
  /// Features with different numbers are never linked by a clean sample; -1 if unknown.
  std::vector<Index> feature_groups;
};

template <class Scalar>
struct Clusters {
  Fit<Scalar> fit;
  std::vector<Index> labels;   ///< -1 for outliers and undetermined columns.
  std::vector<Index> nearest;  ///< -1 only for a column with no observation.
  Index n_clusters = 0;
};

/// The quantities in the paper's conditions for exact recovery, measured on a fit. Those of the
/// low-rank part U S V^H count only inliers, and are NaN at rank 0.
struct Diagnosis {
  double feature_incoherence;   ///< m / r * max |row of U|^2
  double sample_incoherence;    ///< n / r * max |row of V|^2
  double joint_incoherence;     ///< m n / r * max |entry of U V^H|^2
  double ambiguity;             ///< Spectral norm of the outliers' residuals, each of unit length.
  double observations_per_dof;  ///< Observed entries over the model's parameters.
};

/// The optimum of  min |L|_* + lam |S|_2,1  subject to  L + S = M where observed.
template <class Scalar>
struct ConvexSolution {
  Matrix<Scalar> L;  ///< As signals, like S.
  Matrix<Scalar> S;  ///< The observed part of M - L, so the pair is feasible.
  Index rank = 0;
  double lam = 0;
  double objective = 0;
  double gap = 0;  ///< The optimum is at least objective * (1 - gap).
  Summary summary;
};

}  // namespace robustmc
