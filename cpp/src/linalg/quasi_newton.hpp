// Limited-memory BFGS, with backtracking.
#pragma once

#include <functional>

#include "linalg/types.hpp"

namespace robustmc::detail {

/// Returns the value at x, and writes the gradient.
using SmoothFunction = std::function<double(const Vec<double>& x, Vec<double>& gradient)>;

/// Moves x downhill until two steps in a row gain less than `least_gain`. Returns the value there.
double minimize(const SmoothFunction& function, Vec<double>& x, double least_gain,
                Index most_steps);

}  // namespace robustmc::detail
