#pragma once

#include <doctest/doctest.h>

#include "linalg/types.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail {

template <class S>
Mat<S> draw(Index rows, Index cols, Random& random) {
  Mat<S> matrix(rows, cols);
  for (Index i = 0; i < matrix.size(); ++i) {
    matrix(i) = random.uniform() - 0.5;
    if constexpr (kIsComplex<S>) matrix(i) += Complex(0, random.uniform() - 0.5);
  }
  return matrix;
}

/// By the definition, so that it shares no code with what is tested.
template <class S>
Mat<S> times(const Mat<S>& a, const Mat<S>& b) {
  Mat<S> out = Mat<S>::Zero(a.rows(), b.cols());
  for (Index j = 0; j < b.cols(); ++j) {
    for (Index p = 0; p < a.cols(); ++p) {
      for (Index i = 0; i < a.rows(); ++i) out(i, j) += a(i, p) * b(p, j);
    }
  }
  return out;
}

template <class S>
struct Planted {
  Mat<S> clean, data;
  std::vector<std::uint8_t> outliers;
};

/// Every tenth column is corrupt.
template <class S>
Planted<S> plant(Index rows, Index cols, Index rank, double missing, Random& random) {
  const Mat<S> left = draw<S>(rows, rank, random), clean = times(left, draw<S>(rank, cols, random));
  Planted<S> planted{clean, clean, std::vector<std::uint8_t>(cols)};
  for (Index j = 0; j < cols; j += 10) {
    planted.data.col(j) += draw<S>(rows, 1, random);
    planted.outliers[j] = 1;
  }
  for (Index i = 0; i < clean.size(); ++i) {
    if (random.uniform() < missing) planted.data(i) = kNaN;
  }
  return planted;
}

template <class S>
double distance(const Mat<S>& a, const Mat<S>& b) {
  REQUIRE(a.rows() == b.rows());
  REQUIRE(a.cols() == b.cols());
  return (a - b).norm();
}

template <class S>
Mat<S> compose(const Mat<S>& u, const Reals& values, const Mat<S>& v) {
  return times<S>(u * values.matrix().asDiagonal(), v.adjoint());
}

}  // namespace robustmc::detail
