// The course in time that the groups of a series share, such as a growth curve or the years of a
// panel. It is piecewise linear, flat beyond its knots, and fitted to the changes within the
// groups, so that their offsets play no part. Its own changes have a normal prior, whose variance
// is learnt.
#pragma once

#include "runtime/thread_pool.hpp"
#include "series/series.hpp"

namespace robustmc::detail {

struct Course {
  std::vector<double> knots;  ///< In steps. Empty unless several groups cover the same times.
  Matrix<double> heights;     ///< A column for each feature.

  /// Of feature i, at each step.
  Reals along(const Series& series, Index i) const;
  void archive(const Archive& own, Index features);
};

/// `x` has a column for each step, and NaN in the gaps.
Course learn_course(ThreadPool& pool, const Series& series, const Mat<double>& x);

}  // namespace robustmc::detail
