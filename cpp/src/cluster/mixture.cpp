#include "cluster/mixture.hpp"

#include <map>

#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"

namespace robustmc::detail {
namespace {

// Every direction has at least this many times the noise variance, so that no split pays by sorting
// points by their noise, and at least this share of the signal's, for exact data.
constexpr double kNoiseAllowance = 10, kLeastVariance = 1e-12;
// Heavy tails keep a far point with the cluster whose subspace it lies in.
constexpr double kTailDof = 4;
constexpr Index kColumnsPerTask = 2048;

}  // namespace

template <class S>
Mixture<S>::Mixture(const Mat<S>& points, const Indices& labels, double noise) {
  const auto n = static_cast<double>(points.cols());
  const double least = std::max(kNoiseAllowance * noise, kLeastVariance * points.squaredNorm() / n);
  std::map<Index, Indices> clusters;
  for (Index j = 0; j < points.cols(); ++j) clusters[labels[j]].push_back(j);
  for (const auto& [label, members] : clusters) {
    const auto size = static_cast<double>(members.size());
    Mat<S> own = points(Eigen::placeholders::all, members);
    const Vec<S> mean = own.rowwise().mean();
    own.colwise() -= mean;
    Mat<S> covariance = product<S>(own, own, Product::adjoint_right) / size;
    covariance.diagonal().array() += least;
    const Mat<S> root = semidefinite_root<S>(covariance);
    const double cost = 2 * (root.diagonal().real().array().log().sum() - std::log(size / n));
    components_.push_back({label, size / n, cost, mean, root});
  }
}

template <class S>
double Mixture<S>::coding_length() const {
  double sum = 0;
  for (const Component& component : components_) sum += component.share * component.cost;
  return sum;
}

template <class S>
Indices Mixture<S>::nearest(ThreadPool& pool, MatIn<S> points) const {
  const Index n = points.cols();
  const double exponent = kTailDof + static_cast<double>(points.rows());
  Indices labels(n, components_[0].label);
  pool.for_each(divide_up(n, kColumnsPerTask), [&](Index task, int) {
    const Index first = task * kColumnsPerTask, count = std::min(kColumnsPerTask, n - first);
    Reals lowest = Reals::Constant(count, kInfinity);
    for (const Component& component : components_) {
      Mat<S> whitened = points.middleCols(first, count).colwise() - component.mean;
      solve_lower<S>(component.root, whitened);
      for (Index j = 0; j < count; ++j) {
        const double cost =
            component.cost + exponent * std::log1p(whitened.col(j).squaredNorm() / kTailDof);
        if (!(cost < lowest[j])) continue;
        lowest[j] = cost;
        labels[first + j] = component.label;
      }
    }
  });
  return labels;
}

#define INSTANTIATE(S) template class Mixture<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
