// The Eigen types that the core uses, and conversions at the library's boundary.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>
#include <vector>

#include "robustmc/views.hpp"

/// Expands INSTANTIATE once for each scalar type that the library computes in.
#define ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE) INSTANTIATE(double) INSTANTIATE(Complex)

namespace robustmc::detail {

template <class S>
using Mat = Eigen::Matrix<S, Eigen::Dynamic, Eigen::Dynamic>;
template <class S>
using Vec = Eigen::Matrix<S, Eigen::Dynamic, 1>;
template <class S>
using MatIn = const Eigen::Ref<const Mat<S>>&;
template <class S>
using MatOut = Eigen::Ref<Mat<S>>;
using Reals = Eigen::ArrayXd;
using Flags = Eigen::ArrayX<bool>;
using Indices = std::vector<Index>;

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

template <class S>
constexpr bool kIsComplex = std::is_same_v<S, Complex>;
/// How many real numbers one scalar holds: a complex entry has two degrees of freedom.
template <class S>
constexpr double kRealParts = kIsComplex<S> ? 2 : 1;

using Eigen::numext::abs2;
using Eigen::numext::conj;
using Eigen::numext::real;

constexpr double square(double x) { return x * x; }
constexpr Index divide_up(Index count, Index step) { return (count + step - 1) / step; }
inline bool is_missing(double x) { return std::isnan(x); }
inline bool is_missing(Complex x) { return std::isnan(x.real()) || std::isnan(x.imag()); }

template <class Container>
Index length(const Container& container) {
  return static_cast<Index>(container.size());
}

/// first, first + 1, and so on.
inline Indices consecutive(Index count, Index first = 0) {
  Indices numbers(count);
  std::iota(numbers.begin(), numbers.end(), first);
  return numbers;
}

/// Ascending, with each number once.
inline Indices sorted_set(Indices numbers) {
  std::sort(numbers.begin(), numbers.end());
  numbers.erase(std::unique(numbers.begin(), numbers.end()), numbers.end());
  return numbers;
}

/// Of the real and imaginary parts that are not NaN; 0 if there are none.
template <class S>
double largest_part(const Mat<S>& x) {
  const Eigen::Map<const Reals> parts(reinterpret_cast<const double*>(x.data()),
                                      x.size() * (kIsComplex<S> ? 2 : 1));
  return std::fmax(0.0, parts.abs().template maxCoeff<Eigen::PropagateNumbers>());
}

template <class S>
Mat<S> side_by_side(MatIn<S> left, MatIn<S> right) {
  Mat<S> joined(left.rows(), left.cols() + right.cols());
  joined.leftCols(left.cols()) = left;
  joined.rightCols(right.cols()) = right;
  return joined;
}

/// Scratch memory that only ever grows, so that a loop over blocks stops allocating.
template <class T>
class Buffer {
 public:
  /// Room for `count` entries. Growing drops the contents.
  T* reserve(Index count) {
    if (count > storage_.size()) storage_.resize(count);
    return storage_.data();
  }
  Eigen::Map<Mat<T>> matrix(Index rows, Index cols) { return {reserve(rows * cols), rows, cols}; }
  T* data() { return storage_.data(); }
  const T* data() const { return storage_.data(); }

 private:
  Vec<T> storage_;
};

template <class S>
Eigen::Map<Mat<S>> as_eigen(Matrix<S>& matrix) {
  return {matrix.values.data(), matrix.rows, matrix.cols};
}

template <class S>
Eigen::Map<const Mat<S>> as_eigen(const Matrix<S>& matrix) {
  return {matrix.values.data(), matrix.rows, matrix.cols};
}

template <class S>
Eigen::Map<const Vec<S>> as_eigen(const std::vector<S>& vector) {
  return {vector.data(), length(vector)};
}

/// Whether its sizes are these, and its values as many.
template <class S>
bool has_shape(const Matrix<S>& matrix, Index rows, Index cols) {
  return matrix.rows == rows && matrix.cols == cols && length(matrix.values) == rows * cols;
}

template <class S>
Matrix<S> to_matrix(const Mat<S>& matrix) {
  Matrix<S> result(matrix.rows(), matrix.cols());
  as_eigen(result) = matrix;
  return result;
}

template <class Plain>
std::vector<typename Plain::Scalar> to_vector(const Plain& vector) {
  return {vector.data(), vector.data() + vector.size()};
}

}  // namespace robustmc::detail
