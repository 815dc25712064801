// What the parts of a stream share: the form of their answers, and how they store Eigen's arrays.
#pragma once

#include "linalg/types.hpp"
#include "runtime/archive.hpp"

namespace robustmc::detail::stream {

/// Of each variable of a sample, given all the others. Every observed cell is so a test, for free.
struct Guess {
  Reals means, variances;
};

/// What is left of a weight after so many samples.
inline double faded(double samples, double half_life) { return std::exp2(-samples / half_life); }

/// Stores it, or reads one that must have this shape.
template <class Plain>
void archive_array(const Archive& own, const std::string& name, Plain& array, Index rows,
                   Index cols = 1) {
  Matrix<double> numbers;
  if (!own.is_reading()) numbers = to_matrix(Mat<double>(array));
  own(name, numbers);
  own.require(rows >= 0 && has_shape(numbers, rows, cols));
  array = as_eigen(numbers);
}

}  // namespace robustmc::detail::stream
