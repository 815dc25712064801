// The M step for the subspace: weighted least squares for each of its rows.
//
// With the weights w_j, coefficients c_j and posterior covariances P_j of the E step, row i solves
//
//   [ sum_j (w_j c_j c_j^H + P_j) ] u_i = sum_j w_j c_j conj(x_ij),   over the j that observe it
//
// (Ilin and Raiko 2010, on probabilistic PCA with gaps). The coefficients' own covariance then
// moves into the loadings, which is parameter expansion (Liu, Rubin and Wu 1998).
//
//   const SweepSums<S> sums = sweep_sums(columns, old, posterior, weights);
//   Subspace<S> next = subspace_of_rows(old, solve_rows(pool, old, sums), sums, noise);
#pragma once

#include "model/posterior.hpp"

namespace robustmc::detail {

/// The normal equations for the rows of the subspace, as sums over columns. With a centre, each
/// coefficient vector has a 1 put before it. Below, T_j = w_j c_j c_j^H + covariance_j.
template <class S>
struct SweepSums {
  SweepSums(Index n_rows, Index n_terms);

  /// Adds the block's columns, whose posterior and weights begin at place `first`. A column of
  /// weight 0 is left out. With `by_share`, which suits evenly spread gaps, column j counts as
  /// observing its share of every row, and the right sides make up the difference.
  void add(Projector<S>& projector, const Block<S>& block, Index first,
           const Posterior<S>& posterior, const Reals& weights, bool by_share);
  void operator+=(const SweepSums& other);

  Vec<S> row_matrix(Index i) const {
    return by_row.size() ? Vec<S>(shared + by_row.col(i)) : shared;
  }

  /// The rows whose matrix is so small a part of `shared` that subtracting has cost it digits.
  Indices faint_rows() const;
  /// Adds T_j to column p of `out` if column j of the block observes rows[p].
  void add_directly(const Block<S>& block, Index first, const Posterior<S>& posterior,
                    const Reals& weights, const Indices& rows, Mat<S>& out) const;
  /// Puts sums made that way in place of the rows' own.
  void replace_rows(const Indices& rows, const Mat<S>& direct);

  Mat<S> right_sides;  ///< Column i: the sum of w_j c_j conj(x_ij) over the j that observe row i.
  Vec<S> moment;       ///< The sum of every T_j, packed.
  /// Row i's matrix is shared + by_row.col(i): a column that lists its gaps adds T_j to the first
  /// and takes it from the second. `by_row` is empty until a column lists a row.
  Vec<S> shared;
  Mat<S> by_row;
  double count = 0;
};

/// The sums over all of some columns.
template <class S>
SweepSums<S> sweep_sums(const ColumnSet<S>& columns, const Subspace<S>& subspace,
                        const Posterior<S>& posterior, const Reals& weights);

/// The unknowns of a sweep: a column for each row of [change of centre, U], conjugated.
template <class S>
Mat<S> current_rows(const Subspace<S>& subspace);

/// Solves each row's normal equations.
template <class S>
Mat<S> solve_rows(ThreadPool& pool, const Subspace<S>& old, const SweepSums<S>& sums);

/// The inverse of each row's matrix, packed; zero where it has none.
template <class S>
Mat<S> invert_rows(ThreadPool& pool, const SweepSums<S>& sums);

/// The subspace that has these loadings in the whitened units of `old`, once the noise variance of
/// each feature is multiplied by its entry of `noise`.
template <class S>
Subspace<S> with_noise(const Subspace<S>& old, MatIn<S> loadings, MatIn<S> center,
                       const Reals& noise);

/// The subspace with those rows, turned to its principal axes. `noise` is as above.
template <class S>
Subspace<S> subspace_of_rows(const Subspace<S>& old, const Mat<S>& rows, const SweepSums<S>& sums,
                             const Reals& noise);

}  // namespace robustmc::detail
