// Which cells of one sample are bad.
//
// A cell is either a part of its sample, which follows the Student t law of objective.hpp, or, with
// a small chance, comes from a wide law of its own. The judge seeks the likeliest split. A sample
// that is off everywhere is cheaper to explain by its scale, so it keeps its cells.
#pragma once

#include "model/cell_scale.hpp"
#include "model/projector.hpp"

namespace robustmc::detail {

/// What the cells of a noisy, real table are held against. It is empty for other data, whose cells
/// are held against the subspace.
struct CellModel {
  Matrix<double> scales;  ///< A column for each feature: the scale on which it is about normal.
  Factors<double> law;    ///< On those scales.
  /// The values that recur in feature i ascend from value_starts[i] on, in working units.
  Indices value_starts;
  std::vector<double> values;

  bool is_learnt() const { return scales.cols > 0; }
};

/// The law that cells are held against. Its noise variance is 0 for exact data.
template <class S>
struct CellRule {
  Factors<S> law;
  double rounding = 0;  ///< A residual within this share of a sample's size says nothing.
  /// As in CellModel. Without them, every feature is plain and no cell is spared.
  std::vector<double> scales = {}, values = {};
  Indices value_starts = {};

  auto fields() {
    return std::tuple_cat(fields_of(law), std::tie(rounding, scales, values, value_starts));
  }
};

inline CellRule<double> rule_of(const CellModel& model, double rounding) {
  return {model.law, rounding, model.scales.values, model.values, model.value_starts};
}

/// It holds scratch memory: use one for each thread.
template <class S>
class CellJudge {
 public:
  /// The subspace is the rule's law. Both must outlive it.
  CellJudge(const Subspace<S>& subspace, const CellRule<S>& rule);

  /// Judges column j. What follows is of its observed cells, by their place among those.
  void open(const Block<S>& block, Index j);

  const Indices& rows() const { return rows_; }
  bool is_bad(Index place) const;
  /// What the other good cells predict for a cell, in working units.
  S expected(Index place) const;
  /// The cell less that, on its feature's scale.
  S residual(Index place) const;
  /// How far the cell is from that, in standard deviations: negative if it is real and too low.
  double deviation(Index place) const;

 private:
  // The fit to the cells that are kept.
  struct Split {
    Flags kept;
    Vec<S> fitted;
    Reals leverage;  // u^H (U^H U + prior)^-1 u, for every cell
    Reals strain;    // what keeping a cell adds to the distance
    double distance = 0, log_det = 0, noise_variance = 0;
    Reals cost_alone;  // of each cell, were it bad
    double cost = 0;
  };

  CellScale scale_of(Index place) const;
  Split fit(Flags kept);
  double cost_together(double count, double distance, double log_det, double noise_variance) const;
  Flags without_worst(const Split& split, Index most) const;
  void drop_bad_cells();
  void readmit();

  const Subspace<S>* subspace_;
  const CellRule<S>* rule_;
  double noise_variance_, rounding_;
  Projector<S> projector_;
  MaskedLeastSquares<S> solver_;
  Indices rows_;
  Mat<S> u_;      // the observed rows of U, as columns
  Vec<S> given_;  // in working units
  Vec<S> values_, center_;
  Reals whitening_, energy_, variance_;
  Split split_;
};

}  // namespace robustmc::detail
