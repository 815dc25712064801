// All that is needed to judge new samples: the part of a fitted model that comes before the
// filling.
#pragma once

#include "bayes/sparse_model.hpp"
#include "model/cell_judge.hpp"
#include "runtime/archive.hpp"

namespace robustmc::detail {

/// Some of the fitted columns, which `anomaly` compares others with. They are as in Columns.
template <class S>
struct Reference {
  Matrix<S> coefficients;
  std::vector<double> scores, leverage;
};

/// What a fit with an operator, a basis for each column or error bars adds: see
/// measured/sample.hpp.
struct MeasuredModel {
  bool is_fitted = false;
  bool has_sigma = false, has_operator = false;  ///< New samples then need theirs.
  double own_share =
      1;             ///< Of the factors' noise variance, the part that is not in the error bars.
  Index n_seen = 0;  ///< The dimensions of the signals that were measured at all.
  /// Quantiles of how far held-out cells were from their fills, in the model's deviations.
  std::vector<double> misses;
};

template <class S>
struct SubspaceModel {
  Matrix<S> subspace;     ///< Orthonormal signals in the input's units, strongest direction first.
  std::vector<S> center;  ///< In the input's units; empty without `center`.
  bool in_basis = false;  ///< The features are the coefficients in a basis that all samples share.

  /// Input times this gives working units. NaN marks a feature seen too rarely to be estimated.
  std::vector<double> feature_scale;
  /// As in RecoverOptions, ascending. Their `feature_scale` is NaN too.
  Indices categorical, ordered;
  double score_unit = 1;  ///< Working units times this gives the units of the scores.
  Factors<S> scoring;     ///< The subspace, in working units.
  Factors<S> full_rank;   ///< With more directions, to fill gaps with; or empty.
  Cutoff cutoff;

  /// Coefficients c on `scoring` are to_subspace * (c - origin) on `subspace`.
  std::vector<S> origin;
  Matrix<S> to_subspace;

  /// leverage = |leverage_whitener * (c - leverage_center)|, for coefficients c on `scoring`.
  std::vector<S> leverage_center;
  Matrix<S> leverage_whitener;
  double leverage_threshold = 0;
  Reference<S> reference;

  /// The law that makes gaps of bad cells wherever the model is used; empty without `cells`.
  Factors<S> cells;
  CellModel cell_model;

  /// Where it is fitted, it judges and fills in place of the subspace, which shows its strongest
  /// directions.
  SparseModel sparse;
  MeasuredModel measured;

  bool is_sparse() const { return !kIsComplex<S> && sparse.is_fitted(); }
  /// The scale of the features that are not hidden, where they have the same.
  double shared_scale() const {
    return as_eigen(feature_scale).template maxCoeff<Eigen::PropagateNumbers>();
  }
  Index n_features() const { return length(feature_scale); }
  Index rank() const { return subspace.cols; }
  bool repairs_cells() const { return cells.directions.rows > 0; }
  const Factors<S>& fullest() const { return full_rank.strength.empty() ? scoring : full_rank; }
  double threshold() const {
    return cutoff.flags ? cutoff.threshold * score_unit : cutoff.of_bulk();
  }

  void archive(const Archive& whole);
};

/// As a part of a component.
template <class S>
void archive_factors(const Archive& own, Factors<S>& factors);

/// Whether its numbers could be those of a fit.
inline bool is_sound(const Cutoff& cutoff) { return cutoff.tail >= 1 && cutoff.threshold >= 0; }

}  // namespace robustmc::detail
