// The standard normal distribution between two points, either of which may be infinite.
#pragma once

#include "linalg/types.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail {

/// Of the standard normal distribution itself.
double normal_density(double z);

class TruncatedNormal {
 public:
  TruncatedNormal(double low, double high);

  /// The probability that the points leave in.
  double mass() const;
  double cdf(double z) const;
  double quantile(double probability) const;
  /// The means of z and of its square.
  std::pair<double, double> moments() const;
  double draw(Random& random) const;

 private:
  double side_;        // -1 if it was mirrored, so that it lies towards the upper tail
  double low_, high_;  // after that
};

}  // namespace robustmc::detail
