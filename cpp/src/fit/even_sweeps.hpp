// Sweeps made of matrix products, for gaps that are spread evenly.
//
// A column that observes the share p of the rows at random has U_j^H U_j close to p I, and a row's
// matrix is likewise close to a share of the common one. So where an exact sweep solves a system
// for each column and each row, this takes a step from the residual with that one matrix:
//
//   c_j += (U^H e_j - c_j / strength^2) / (p_j + 1 / strength^2)
//
// The residuals are exact, and so on exact data is the limit. Only the posterior covariance is
// approximate: it is taken as diagonal. Any step of under twice the plain EM step still descends.
#pragma once

#include "fit/em_steps.hpp"

namespace robustmc::detail {

/// Whether a dense copy of some of these columns is worth its `bytes`, with so many unknowns in a
/// row.
template <class S>
bool copy_is_affordable(const ColumnSet<S>& columns, double bytes, Index terms);

/// Whether such sweeps converge on these columns, and save time with this many unknowns in a row.
template <class S>
bool suits_even_sweeps(const ColumnSet<S>& columns, Index terms);

/// They give way to exact sweeps where a row lags, or progress is slow near an exact fit.
template <class S>
class EvenSweeps : public EmSteps<S> {
 public:
  /// It copies the columns. Their coefficients start from `guess`, or from zero if that is empty.
  EvenSweeps(const ColumnSet<S>& columns, const RefineSettings& settings, Mat<S> guess = {});

  /// Whether they should take a refinement's first steps.
  static bool suit(const ColumnSet<S>& columns, Index terms, const RefineSettings& settings);

  bool serves_on(const Refined<S>& state, const Outcome& outcome) override;

 private:
  // The posterior has no covariance.
  Posterior<S> first_posterior(const Subspace<S>& subspace) const override;
  // One step from the signals that the old posterior has on the new rows.
  Posterior<S> next_posterior(const Subspace<S>& subspace, const Refined<S>& from,
                              const Mat<S>& rows) const override;
  Reals step_weights(const Refined<S>& from, Variances variances, Stride stride) const override;
  // Its sums hold only the moment and the count.
  RowStep<S> step_rows(const Refined<S>& from, const Reals& weights, Stride stride,
                       bool by_feature) override;

  // A run of rows of every column, with NaN in the gaps.
  struct Band {
    Index first;
    Mat<S> values;
  };

  Posterior<S> improved(const Subspace<S>& subspace, Mat<S> coefficients, int most_steps) const;

  ThreadPool& pool_;
  const Mat<S> guess_;
  std::vector<Band> bands_;
  Reals observed_, shares_;  // of each column
  Reals counts_;             // of each row
};

}  // namespace robustmc::detail
