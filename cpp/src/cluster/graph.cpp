#include "cluster/graph.hpp"

#include "linalg/products.hpp"
#include "linalg/shrinkage.hpp"

namespace robustmc::detail {
namespace {

// Subspace iteration with a Chebyshev filter: the eigenvalues sought crowd just under 1, where
// plain powers would not tell them apart.
constexpr Index kSpareVectors = 4;
constexpr int kRounds = 4, kFilterDegree = 5;
// The filter damps at least [0, this]; a shorter range would amplify the top past all precision.
constexpr double kLeastDamped = 0.3;
constexpr int kMostMeansSteps = 30;
// Fewer neighbours break a cluster apart, and more join clusters. On faces, 5 to 8 do alike.
constexpr Index kNeighbours = 6;

// Keeps the largest entries of each column, the diagonal among them, and makes the result
// symmetric.
void keep_nearest(Mat<double>& graph) {
  const Index n = graph.rows(), kept = std::min(n, kNeighbours + 1);
  std::vector<double> largest(kept);
  for (auto column : graph.colwise()) {
    std::partial_sort_copy(column.data(), column.data() + n, largest.begin(), largest.end(),
                           std::greater<>());
    for (double& link : column) link *= link >= largest.back();
  }
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < j; ++i) graph(i, j) = graph(j, i) += graph(i, j);
  }
}

}  // namespace

template <class S>
Eigenpairs<double> embed(Mat<S> points, Links links, Index count, Random random,
                         const std::function<void()>& checkpoint) {
  const Index n = points.cols(), width = std::min(n, count + kSpareVectors);
  for (Index j = 0; j < n; ++j) points.col(j).normalize();
  Mat<double> graph = product<S>(points, points, Product::adjoint_left).array().abs2();
  if (links == Links::nearest) {
    keep_nearest(graph);
  } else {
    graph = graph.array().square().square();
  }
  checkpoint();
  graph.diagonal().setOnes();
  const Vec<double> scale = graph.colwise().sum().array().rsqrt().transpose();
  graph = scale.asDiagonal() * graph * scale.asDiagonal();

  Mat<double> x = random_matrix<double>(n, width, random);
  x.col(0) = scale.cwiseInverse();  // the first eigenvector, exactly
  Eigenpairs<double> pairs;
  double damped = kLeastDamped;
  for (int round = 0; round < kRounds; ++round) {
    const auto shifted = [&](const Mat<double>& y) -> Mat<double> {
      checkpoint();
      return 2 / damped * product<double>(graph, y) - y;
    };
    Mat<double> before = std::exchange(x, shifted(x));
    for (int degree = 1; degree < kFilterDegree; ++degree)
      before = std::exchange(x, 2 * shifted(x) - before);
    x = orthonormal_basis<double>(x);
    pairs = eigenpairs<double>(product<double>(x, product<double>(graph, x), Product::adjoint_left),
                               kInfinity, width);
    x = product<double>(x, pairs.vectors);
    damped = std::max(kLeastDamped, pairs.values[width - 1]);
  }
  return {pairs.values.head(count), x.leftCols(count)};
}

double separation(const Reals& values, Index k, double resolution) {
  const double next = k < values.size() ? values[k] : 0;
  return (1 - next + resolution) / (1 - values[k - 1] + resolution);
}

Indices partition(const Mat<double>& vectors) {
  const Index n = vectors.rows(), k = vectors.cols();
  Mat<double> points = vectors.transpose(), rest = points, means(k, k);
  for (Index j = 0; j < n; ++j) points.col(j).normalize();
  // The clusters lie along nearly orthogonal axes, so column pivoting picks one point of each.
  for (Index c = 0; c < k; ++c) {
    Index pivot;
    rest.colwise().squaredNorm().maxCoeff(&pivot);
    means.col(c) = points.col(pivot);
    const Mat<double> axis = rest.col(pivot).normalized();
    add_product<double>(rest, axis, product<double>(axis, rest, Product::adjoint_left),
                        Product::plain, -1);
  }
  Indices labels(n, -1), before;
  for (int step = 0; step < kMostMeansSteps && labels != before; ++step) {
    before = labels;
    Mat<double> sums = Mat<double>::Zero(k, k);
    Reals counts = Reals::Zero(k);
    for (Index j = 0; j < n; ++j) {
      (means.colwise() - points.col(j)).colwise().squaredNorm().minCoeff(&labels[j]);
      sums.col(labels[j]) += points.col(j);
      counts[labels[j]] += 1;
    }
    for (Index c = 0; c < k; ++c) {
      if (counts[c] > 0) means.col(c) = sums.col(c) / counts[c];
    }
  }
  return labels;
}

#define INSTANTIATE(S) \
  template Eigenpairs<double> embed<S>(Mat<S>, Links, Index, Random, const std::function<void()>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
