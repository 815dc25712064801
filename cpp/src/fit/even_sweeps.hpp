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

#include "fit/feature_noise.hpp"
#include "fit/sweep.hpp"

namespace robustmc::detail {

/// The M step of a sweep of either kind.
template <class S>
struct RowStep {
  Mat<S> rows;  ///< As from `solve_rows`.
  SweepSums<S> sums;
  NoiseSums noise;  ///< Only if the features have their own.
};

/// Whether such sweeps converge on these columns, and save time with this many unknowns in a row.
template <class S>
bool suits_even_sweeps(const ColumnSet<S>& columns, Index terms);

/// The weights, with the greatest cut down. Otherwise the columns that miss a row which lags fit
/// best and take the weight, so that it lags the more.
Reals spread_weights(const Distances& distances, const Reals& weights);

template <class S>
class EvenSweeps {
 public:
  /// It copies the columns. Those that `counted` leaves out, if it is not empty, take no part.
  EvenSweeps(const ColumnSet<S>& columns, const Flags& counted);

  /// The posterior, from no coefficients. It has no covariance.
  Posterior<S> infer(const Subspace<S>& subspace) const;
  /// The same after one step from the signals that `posterior` had on the `rows` of `old`.
  Posterior<S> infer(const Subspace<S>& subspace, const Subspace<S>& old, const Mat<S>& rows,
                     const Posterior<S>& posterior) const;

  /// Its sums hold only the moment and the count.
  RowStep<S> step_rows(const Subspace<S>& old, const Posterior<S>& posterior, const Reals& weights,
                       bool by_feature) const;

 private:
  // A run of rows of every column, with NaN in the gaps.
  struct Band {
    Index first;
    Mat<S> values;
  };

  Posterior<S> improved(const Subspace<S>& subspace, Mat<S> coefficients, int most_steps) const;

  ThreadPool& pool_;
  std::vector<Band> bands_;
  Reals observed_, shares_;  // of each column
  Reals counts_;             // of each row
};

}  // namespace robustmc::detail
