#include "linalg/quasi_newton.hpp"

namespace robustmc::detail {

double minimize(const SmoothFunction& function, Vec<double>& x, double least_gain,
                Index most_steps) {
  constexpr Index kPairs = 6;
  // A step must gain this share of what its slope promises (Armijo), and is halved until it does.
  constexpr double kSufficient = 1e-4, kShortest = 1e-10;
  const Index size = x.size();
  Mat<double> moves(size, kPairs), changes(size, kPairs);
  double curvatures[kPairs], shares[kPairs];
  Vec<double> gradient(size), next_gradient(size), direction(size), next(size);
  double value = function(x, gradient), scale = 0.1 * x.norm() / gradient.norm();
  for (Index step = 0, pairs = 0, idle = 0; step < most_steps && idle < 2; ++step) {
    const Index oldest = std::max<Index>(0, pairs - kPairs);
    direction = -gradient;
    for (Index p = pairs - 1; p >= oldest; --p) {
      const Index at = p % kPairs;
      shares[at] = moves.col(at).dot(direction) / curvatures[at];
      direction -= shares[at] * changes.col(at);
    }
    direction *= scale;
    for (Index p = oldest; p < pairs; ++p) {
      const Index at = p % kPairs;
      direction += (shares[at] - changes.col(at).dot(direction) / curvatures[at]) * moves.col(at);
    }
    const double slope = gradient.dot(direction);
    if (!(slope < 0 && std::isfinite(slope))) break;
    double stride = 1, reached;
    for (;; stride /= 2) {
      if (stride < kShortest) return value;
      reached = function(next = x + stride * direction, next_gradient);
      if (reached <= value + kSufficient * stride * slope) break;
    }
    idle = value - reached < least_gain ? idle + 1 : 0;
    if (const double curvature = (next - x).dot(next_gradient - gradient); curvature > 0) {
      const Index at = pairs++ % kPairs;
      moves.col(at) = next - x;
      changes.col(at) = next_gradient - gradient;
      curvatures[at] = curvature;
      scale = curvature / changes.col(at).squaredNorm();
    } else {
      scale *= 2;  // it curves downwards, as beside a saddle
    }
    x.swap(next);
    gradient.swap(next_gradient);
    value = reached;
  }
  return value;
}

}  // namespace robustmc::detail
