#include "linalg/shrinkage.hpp"

#include "linalg/products.hpp"
#include "runtime/abandon.hpp"

namespace robustmc::detail {
namespace {

// Vectors tracked beyond the rank: they show a value about to cross, and speed up the iteration.
constexpr Index kSpare = 6;
// Subspace iteration pays while it tracks less than this share of the smaller dimension.
constexpr double kMostTracked = 0.25;
// A Gram matrix gets a singular value s with a relative error of eps * (largest / s)^2. Up to this
// ratio that is 2e-9 at worst, and far less as a share of the nuclear norm.
constexpr double kGramRange = 3e3;

}  // namespace

template <class S>
Mat<S> random_matrix(Index rows, Index cols, Random& random) {
  Mat<S> matrix(rows, cols);
  for (Index i = 0; i < matrix.size(); ++i) matrix(i) = random.uniform() - 0.5;
  return matrix;
}

template <class S>
Svd<S> SingularValueThresholding<S>::operator()(MatIn<S> z, double threshold) {
  const double most_tracked = kMostTracked * static_cast<double>(std::min(z.rows(), z.cols()));
  Svd<S> result;
  for (Index width = rank_ + kSpare;; width *= 2) {
    const bool whole = exact_next_ || static_cast<double>(width) > most_tracked;
    result = whole ? decompose(z, threshold, kSpare) : iterate(z, threshold, width);
    tracked_ = result.v;
    rank_ = (result.values > threshold).count();
    if (whole || rank_ < width) break;
  }
  exact_next_ = false;
  return {result.u.leftCols(rank_), result.values.head(rank_) - threshold,
          result.v.leftCols(rank_)};
}

// The triplets above the threshold, and up to `extra` more.
template <class S>
Svd<S> SingularValueThresholding<S>::decompose(MatIn<S> z, double threshold, Index extra) {
  const Mat<S> gram = smaller_gram<S>(pool_, z);
  // The trace bounds the largest value from above, which errs towards accuracy.
  const double trusted = std::sqrt(real(gram.trace())) / kGramRange;
  const bool resolves = trusted <= threshold;
  const Eigenpairs<S> pairs = abandonably(pool_, gram.rows(), [=] {
    return resolves ? eigenpairs<S>(gram, square(threshold), extra)
                    : eigenpairs<S>(gram, square(trusted));
  });
  const bool tall = z.rows() >= z.cols();
  Svd<S> top{product<S>(pool_, z, pairs.vectors, tall ? Product::plain : Product::adjoint_left),
             pairs.values.head(pairs.vectors.cols()).max(0).sqrt(), pairs.vectors};
  for (Index i = 0; i < top.values.size(); ++i) top.u.col(i).normalize();
  if (!tall) top.u.swap(top.v);
  if (resolves || top.values.size() == gram.rows()) return top;

  // The smaller values come out accurately from what is left once these are taken away.
  Mat<S> rest = z;
  add_product<S>(rest, top.u * top.values.matrix().asDiagonal(), top.v, Product::adjoint_right, -1);
  const Svd<S> more = decompose(rest, threshold, extra);
  const Index count = std::min(more.values.size(), gram.rows() - top.values.size());
  top.u = side_by_side<S>(top.u, more.u.leftCols(count));
  top.v = side_by_side<S>(top.v, more.v.leftCols(count));
  top.values.conservativeResize(top.u.cols());
  top.values.tail(count) = more.values.head(count);
  return top;
}

template <class S>
Svd<S> SingularValueThresholding<S>::iterate(MatIn<S> z, double threshold, Index width) {
  const Index kept = std::min<Index>(width, tracked_.cols());
  Mat<S> start(z.cols(), width);
  if (kept > 0) start.leftCols(kept) = tracked_.leftCols(kept);
  start.rightCols(width - kept) = random_matrix<S>(z.cols(), width - kept, random_);

  const Mat<S> range = orthonormal_basis<S>(product<S>(pool_, z, start));
  Svd<S> result = decompose(product<S>(pool_, range, z, Product::adjoint_left), threshold, width);
  result.u = product<S>(range, result.u);
  return result;
}

#define INSTANTIATE(S)                                     \
  template Mat<S> random_matrix<S>(Index, Index, Random&); \
  template class SingularValueThresholding<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
