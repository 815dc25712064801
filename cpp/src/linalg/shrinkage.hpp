// The two proximal operators of the convex program.
#pragma once

#include "linalg/decompositions.hpp"
#include "runtime/random.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail {

/// The proximal operator of threshold * |x|_2 takes x to this multiple of itself.
inline double shrinkage_factor(double norm, double threshold) {
  return norm > threshold ? 1 - threshold / norm : 0;
}

/// A matrix of entries uniform on [-1/2, 1/2), to start a subspace iteration from.
template <class S>
Mat<S> random_matrix(Index rows, Index cols, Random& random);

/// The proximal operator of the nuclear norm, for a sequence of matrices that change slowly.
///
/// While the rank is low, each call makes one step of subspace iteration from the last call's
/// vectors, so the result becomes exact as the sequence settles. Otherwise it is exact at once.
template <class S>
class SingularValueThresholding {
 public:
  SingularValueThresholding(ThreadPool& pool, Random& random) : pool_(pool), random_(random) {}

  /// The singular triplets of z above `threshold`, each value lowered by it.
  Svd<S> operator()(MatIn<S> z, double threshold);

  /// Makes the next call decompose the whole matrix.
  void make_next_exact() { exact_next_ = true; }

 private:
  Svd<S> decompose(MatIn<S> z, double threshold, Index extra);
  Svd<S> iterate(MatIn<S> z, double threshold, Index width);

  ThreadPool& pool_;
  Random& random_;
  Mat<S> tracked_;  // right singular vectors of the last matrix
  Index rank_ = 0;
  bool exact_next_ = false;
};

}  // namespace robustmc::detail
