// What keeps a fill, an interval or a draw within reason, whichever predictor it came from: the
// caller's bounds, the feature's support, and one limit on how far it may leave the feature's
// range. In widths of that,
//
//   reach = trust * (base + factor * the furthest that the sample's own values leave their ranges)
//
// The trust is 1, or for a corrupt sample the share of a coefficient that would be signal if its
// residual were plain noise. It is 0 for a sample with too few values to be judged. A sample with
// an order is trusted, and the values of its neighbours count as its own. So does the way that
// a straight trend would go beyond the end of a series. Exact data has no limit.
#pragma once

#include "impute/fitted_model.hpp"
#include "impute/predictive_distribution.hpp"

namespace robustmc::detail {

/// From working units to the input's: working / unit, as the number that was given if that can be
/// told.
double as_given(double working, double unit);

/// The limits on the fills of one column at a time.
template <class S>
class Bounds {
 public:
  /// The model must outlive it.
  explicit Bounds(const FittedModel<S>& model);

  /// Takes up the bounds that column j of the view has for its cells. The view must outlive it.
  void set_cells(const MatrixView<S>& view, Index j) {
    view_ = &view;
    view_column_ = j;
  }
  bool has_cell_bounds(Index i) const {
    return view_ && (view_->min_value(i, view_column_) > -kInfinity ||
                     view_->max_value(i, view_column_) < kInfinity);
  }
  /// Whether a gap's being one says something of its value.
  bool is_selected(Index i) const { return has_cell_bounds(i) || model_->censoring.has_curves(); }
  /// Takes up the series that the next columns lie in, whose values vouch for theirs.
  void set_series(const Stretch& stretch);
  void set_step(Index step) { step_ = step; }
  /// Judges column j of the block that `scoring` has read. The filling must be learnt.
  void open(SubspacePosterior<S>& scoring, Index j);
  /// In place of that, for columns of exact data that are known to fit.
  void determine() { determined_ = true; }
  /// Whether it lies much further from the subspace than most.
  bool is_unusual() const { return unusual_; }
  /// For where the column's own values fill it: it is then not corrupt, and may lie anywhere.
  void trust() {
    corrupt_ = false;
    reach_ = kInfinity;
  }

  /// Whether the data is exact, and the column has shown its coefficients.
  bool is_determined() const { return determined_; }
  /// A value of feature i, no further outside its range than the column's reach.
  S within_reach(S value, Index i) const;
  /// Whether the subspace alone fills the column. `from_subspace` then gives a fill of its
  /// estimate.
  bool goes_by_subspace(Index i) const;
  S from_subspace(S estimate, Index i) const;
  /// The weighted average of the forecasts of a gap, within reach of its feature's range and
  /// truncated by the caller's bounds. Its distribution is asked for only if there are any.
  template <class Distribution>
  S limited(S average, Index i, Distribution distribution) const {
    average = within_reach(average, i);
    if constexpr (!kIsComplex<S>) {
      if (truncates(i)) return distribution().truncated(average);
    }
    return average;
  }
  /// The caller's bounds on feature i, in working units. An end is infinite if it cuts nothing off
  /// the support, or if the column leaves no distribution to truncate.
  std::pair<double, double> truncation(Index i) const;
  bool truncates(Index i) const { return truncation(i) != std::pair{-kInfinity, kInfinity}; }
  bool truncates_any() const {
    for (Index i = 0; i < model_->n_features(); ++i) {
      if (truncates(i)) return true;
    }
    return false;
  }
  /// Whether the caller's bounds allow this value of feature i, in the input's units.
  bool allows(double value, Index i) const;
  /// Whether the cell's own bounds shut out all of its feature's support.
  bool shuts_out_support(Index i) const;
  /// The quantile of such a cell, in the input's units. No forecast says anything there, so it is
  /// exponential from the nearer bound on, and as wide as that is far from the feature's values.
  double beyond_support(double probability, Index i) const;
  /// A value of feature i, brought within reach, into its support and from working units to the
  /// input's.
  S bounded(S value, Index i) const;
  /// The same for a draw. That is the nearest of the values that the feature keeps to, if there are
  /// such, and in a feature of integers it is one too, within those that were seen.
  S plausible(S value, Index i) const;
  /// The same for a value that an exact relation demands, which may be a new one.
  double of_relation(double value, Index i) const;

 private:
  // The caller's, on the feature and on the cell, in the input's units. NaN where there is none.
  std::pair<double, double> limits(Index i) const;

  const FittedModel<S>* model_;
  const MatrixView<S>* view_ = nullptr;
  const Stretch* stretch_ = nullptr;
  Index view_column_ = 0, step_ = 0;
  double signal_ = 0;  // the mean variance of a coefficient, in whitened units
  bool corrupt_ = false, unusual_ = false;
  bool determined_ = false;
  double excess_of_series_ = 0;
  double trust_ = 1;
  double reach_ = kInfinity;
};

}  // namespace robustmc::detail
