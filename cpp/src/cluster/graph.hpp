// Spectral clustering of points by the angles between them.
#pragma once

#include "linalg/decompositions.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail {

/// The leading `count` eigenpairs of the normalised graph whose affinity is |cosine|^8 between the
/// columns of `points`. `checkpoint` is called between the steps.
template <class S>
Eigenpairs<double> embed(Mat<S> points, Index count, Random random,
                         const std::function<void()>& checkpoint);

/// How cleanly the graph falls into k parts: the ratio of its Laplacian's eigenvalues k + 1 and k,
/// each raised by `resolution`.
double separation(const Reals& values, Index k, double resolution);

/// k-means on the directions of the rows of `vectors`, with a cluster for each of its columns.
Indices partition(const Mat<double>& vectors);

}  // namespace robustmc::detail
