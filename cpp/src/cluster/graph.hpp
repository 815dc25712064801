// Spectral clustering of points by the angles between them.
#pragma once

#include "linalg/decompositions.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail {

/// Which points a graph joins, by the absolute cosines between them.
enum class Links {
  by_angle,  ///< All, by |cosine|^8.
  nearest,   ///< Each with its nearest few: in many dimensions, even neighbours are far apart.
};

/// The leading `count` eigenpairs of the normalised graph on the columns of `points`. `checkpoint`
/// is called between the steps.
template <class S>
Eigenpairs<double> embed(Mat<S> points, Links links, Index count, Random random,
                         const std::function<void()>& checkpoint);

/// How cleanly the graph falls into k parts: the ratio of its Laplacian's eigenvalues k + 1 and k,
/// each raised by `resolution`.
double separation(const Reals& values, Index k, double resolution);

/// k-means on the directions of the rows of `vectors`, with a cluster for each of its columns.
Indices partition(const Mat<double>& vectors);

}  // namespace robustmc::detail
