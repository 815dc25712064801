// Matrix products behind plain functions, so that Eigen's kernels are compiled once.
#pragma once

#include "linalg/types.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail {

enum class Product { plain, adjoint_left, adjoint_right };  // a b, a^H b, a b^H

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
