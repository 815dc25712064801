// The scale on which a feature's cells are judged, and how far off they may be on it.
//
// It is the Box-Cox transformation of x + shift, with the slope 1 at the feature's median, so that
// a subspace in working units is a good start for one on these scales. A power of 1 changes
// nothing.
#pragma once

#include <array>

#include "linalg/types.hpp"

namespace robustmc::detail {

struct CellScale {
  static constexpr Index kSize = 6;

  double power = 1, shift = 0, median = 0;
  /// Below this, x + shift goes on along the tangent, so that zero and less have a place too.
  double floor = 0;
  /// A cell is bad only if it is more standard deviations than these below or above what is
  /// expected.
  double low_limit = 0, high_limit = 0;

  /// From a column of CellModel::scales, and back.
  static CellScale read(const double* n) { return {n[0], n[1], n[2], n[3], n[4], n[5]}; }
  std::array<double, kSize> numbers() const {
    return {power, shift, median, floor, low_limit, high_limit};
  }

  double forward(double x) const {
    if (power == 1) return x;
    const double pivot = median + shift, t = std::max(x + shift, floor) / pivot;
    const double curved = power == 0 ? std::log(t) : (std::pow(t, power) - 1) / power;
    return median + pivot * curved + slope(x) * std::min(0.0, x + shift - floor);
  }
  double slope(double x) const {
    return power == 1 ? 1 : std::pow(std::max(x + shift, floor) / (median + shift), power - 1);
  }
  double backward(double z) const {
    if (power == 1) return z;
    if (const double edge = forward(floor - shift); z < edge)
      return floor - shift + (z - edge) / slope(floor - shift);
    const double pivot = median + shift, y = (z - median) / pivot;
    return pivot * (power == 0 ? std::exp(y) : std::pow(1 + power * y, 1 / power)) - shift;
  }
};

}  // namespace robustmc::detail
