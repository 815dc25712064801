// Draws the gaps of columns under the censoring model of censoring.hpp.
#pragma once

#include <functional>

#include "impute/censoring.hpp"

namespace robustmc::detail {

/// A Gibbs sampler for the gaps of one column. It holds scratch memory: use one for each thread.
class CensoredColumn {
 public:
  /// The model must outlive it.
  explicit CensoredColumn(const Censoring& censoring) : censoring_(&censoring) {}

  /// Turns to column j of the view, whose entries are `values`. False if the model has no gap with
  /// bounds or a curve there.
  bool open(const double* values, const CellBounds& low, const CellBounds& high, Index j);
  bool has(Index i) const { return censoring_->deviation[i] > 0; }

  /// Starts afresh with this state of the parameters, and runs until the start is forgotten.
  void start(Index state, Random& random);
  /// Draws each gap once more.
  void sweep(Random& random);
  /// Of gap i as it is now drawn, in the input's units.
  double value(Index i) const;
  /// The distribution function of gap i at that value, given the observed cells and its own bounds
  /// alone, under the first stored draw of the parameters (the reference state). It is uniform if
  /// the other gaps' bounds say nothing of it.
  double probability(Index i) const;
  /// The quantile function of gap i within its bounds, in the input's units. It is normal on the
  /// feature's scale, with the centre and the width of the `unbounded` one.
  std::function<double(double)> within_bounds(Index i,
                                              const std::function<double(double)>& unbounded) const;
  /// The same for a gap without bounds that its curve has lost, from the distribution function and
  /// the quantile function that it would have otherwise.
  std::function<double(double)> as_lost(Index i, const std::function<double(double)>& cdf,
                                        const std::function<double(double)>& quantile) const;

 private:
  double draw(Index i, double mean, double deviation, Random& random) const;
  void sweep_bounded(Random& random);

  const Censoring* censoring_;
  Indices observed_, bounded_, free_;
  Reals z_, low_, high_;    // on the model's scales
  Reals mean_, deviation_;  // of each gap under the reference state, given what is observed
  std::vector<std::optional<LostValue>> lost_;  // likewise, of those that a curve has lost
  Index state_ = 0;
  double scale_ = 1;          // of the column, if it is Student t
  Vec<double> factors_;       // their mean, given the observed and the bounded features
  Mat<double> root_, gains_;  // of their covariance; and that times each bounded gap's loadings
};

/// Draws the `censored` cells of `values`, under the reference state.
void draw_censored(ThreadPool& pool, const Censoring& censoring, const MatrixView<double>& view,
                   const Flags& censored, std::uint64_t seed, Mat<double>& values);

}  // namespace robustmc::detail
