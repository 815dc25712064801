#pragma once

#include "linalg/types.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail {

/// A mean and a covariance for each cluster of some labelled points.
template <class S>
class Mixture {
 public:
  /// `noise` is the variance of the points' own errors.
  Mixture(const Mat<S>& points, const Indices& labels, double noise);

  /// The mean over the points of log det(covariance) - 2 log(share of the cluster): what it costs
  /// to encode one, up to a constant. Thin clusters are cheap.
  double coding_length() const;

  /// The likeliest cluster of each column, with each cluster a Student t distribution.
  Indices nearest(ThreadPool& pool, MatIn<S> points) const;

 private:
  struct Component {
    Index label;
    double share;
    double cost;
    Vec<S> mean;
    Mat<S> root;  // of the covariance
  };
  std::vector<Component> components_;
};

}  // namespace robustmc::detail
