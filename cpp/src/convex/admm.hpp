// min |L|_* + lam |S|_2,1  subject to  R(L + S) = R(M),  by the alternating direction method.
#pragma once

#include "input/column_set.hpp"
#include "linalg/decompositions.hpp"
#include "runtime/context.hpp"

namespace robustmc::detail {

struct AdmmSettings {
  std::optional<double> lam;  ///< 1 / sqrt(log n) if not given.
  double tol = 0;
  Index max_iter = 0;
  /// True: the penalty is balanced, and `tol` bounds the certified duality gap. False: the penalty
  /// grows fast and `tol` bounds |R(M - L - S)| / |R(M)|, which is quick but short of the optimum.
  bool to_optimum = true;
  /// Gives every column unit norm, allowing for its gaps, so that no outlier's size matters.
  bool normalize_columns = false;
};

template <class S>
struct AdmmResult {
  Svd<S> low_rank;
  double lam = 0;
  double objective = 0;  ///< At the feasible pair L, S = R(M - L).
  double gap = 0;        ///< Only if `to_optimum`.
  bool converged = true;
};

/// Throws if ADMM on a matrix of this size, which it holds densely, cannot fit in memory.
template <class S>
void require_admm_room(Index rows, Index cols);

/// `center` has one column, to be subtracted from the data, or none.
template <class S>
AdmmResult<S> admm(Context& context, const ColumnSet<S>& columns, const TallMatrix<S>& center,
                   const AdmmSettings& settings);

}  // namespace robustmc::detail
