// Matrix products on Eigen's types. The kernels do the arithmetic.
#pragma once

#include "kernels/kernels.hpp"
#include "linalg/types.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail {

template <class S>
Panel<S> panel(MatOut<S> a) {
  return {a.data(), a.rows(), a.cols(), a.outerStride()};
}

/// `a` must be a matrix or a block of one, not an expression: the panel points into it.
template <class Plain>
Panel<const typename Plain::Scalar> const_panel(const Plain& a) {
  return {a.data(), a.rows(), a.cols(), a.outerStride()};
}

template <class S>
double sum_of_squares(const S* x, Index size) {
  return kernels<S>().sum_of_squares(x, size);
}

/// diag(factors) a, and a diag(factors).
template <class S>
Mat<S> scaled_rows(MatIn<S> a, const Reals& factors);
template <class S>
Mat<S> scaled_columns(MatIn<S> a, const Reals& factors);

/// out += factor * (the product of a and b).
template <class S>
void add_product(MatOut<S> out, MatIn<S> a, MatIn<S> b, Product form = Product::plain,
                 double factor = 1);

template <class S>
Mat<S> product(MatIn<S> a, MatIn<S> b, Product form = Product::plain);

/// The same product, in fixed slices shared among the threads.
template <class S>
Mat<S> product(ThreadPool& pool, MatIn<S> a, MatIn<S> b, Product form = Product::plain);

/// The lower triangle of a^H a if a is tall or square, otherwise of a a^H.
template <class S>
Mat<S> smaller_gram(ThreadPool& pool, MatIn<S> a);

}  // namespace robustmc::detail
