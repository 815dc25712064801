// Gaps that are known to lie within bounds of their own, such as values below a detection limit.
//
// Such a gap is not missing at random: what is observed of its feature is only the part beyond the
// limit, and nothing shows the shape of the rest. So that shape is assumed. Each feature is taken
// as normal or log-normal, and all together as a factor model,
//
//   z = intercept + loadings v + noise,    v ~ N(0, I),
//
// in which a bounded gap is a censored observation (a Tobit model). Its posterior is sampled by
// data augmentation (Chib 1992, "Bayes inference in the Tobit censored regression model").
//
// Where low or high values are lost, every other gap is censored softly, by loss_curve.hpp. The
// curves are learnt along the chain, by stochastic EM. The columns are then Student t: a noisy one
// is likelier to lose a value, which lies further out. Without that, the 90% intervals of lost
// proteins cover 79%.
//
// It serves twice. The predictors learn from a matrix in which it has drawn the censored cells. And
// it says what a column's bounds, which the predictors never see, imply for each of its gaps.
#pragma once

#include "impute/loss_curve.hpp"
#include "robustmc/options.hpp"
#include "runtime/archive.hpp"
#include "runtime/random.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail {

/// A factor model for gaps with bounds of their own. It is empty if no cell was censored.
struct Censoring {
  /// Of each feature's normal scale, in the input's units. A deviation of 0 leaves the feature out.
  std::vector<std::uint8_t> is_logarithmic, is_positive;
  std::vector<double> mean, deviation;
  /// Each column is a draw of the parameters, and the first is the reference state.
  Matrix<double> states;
  Matrix<double> curves = {};  ///< A column for each feature's LossCurve; or empty.
  double dof = 0;              ///< Of the columns, if there are curves.

  bool has_curves() const { return curves.cols > 0; }
  LossCurve curve(Index i) const { return {curves(0, i), curves(1, i), curves(2, i)}; }
  void archive(const Archive& own, Index features);
};

/// One flag for each cell, in the order of the values: a gap whose bounds shut out much of what its
/// feature has shown. `values` are the view's. Categories are never censored.
Flags censored_cells(const MatrixView<double>& view, const Mat<double>& values,
                     const Indices& categorical);

/// It has no curves if the values deny that side.
Censoring learn_censoring(ThreadPool& pool, const MatrixView<double>& view,
                          const Mat<double>& values, const Indices& categorical, Gaps gaps,
                          Random random);

}  // namespace robustmc::detail
