#include "linalg/statistics.hpp"

namespace robustmc::detail {

double quantile(std::vector<double> values, double level) {
  const double place = level * static_cast<double>(values.size() - 1);
  const auto low = values.begin() + static_cast<Index>(place);
  std::nth_element(values.begin(), low, values.end());
  const double fraction = place - std::floor(place);
  if (fraction == 0) return *low;
  return (1 - fraction) * *low + fraction * *std::min_element(low + 1, values.end());
}

Indices smallest(const Reals& values, Index count) {
  Indices places = consecutive(values.size());
  std::nth_element(places.begin(), places.begin() + count, places.end(), [&](Index a, Index b) {
    return values[a] < values[b] || (values[a] == values[b] && a < b);
  });
  places.resize(count);
  std::sort(places.begin(), places.end());
  return places;
}

double normal_upper_quantile(double probability) {
  double low = -40, high = 40;  // erfc underflows beyond
  while (high - low > 1e-12) {
    const double middle = (low + high) / 2;
    (normal_cdf(-middle) > probability ? low : high) = middle;
  }
  return (low + high) / 2;
}

double log_gamma(double x) {
  constexpr double kStirlingFrom = 16, kLogRootOfTurn = 0.9189385332046728;
  if (x < kStirlingFrom) return std::log(std::tgamma(x));
  return (x - 0.5) * std::log(x) - x + kLogRootOfTurn + (1 - 1 / (30 * x * x)) / (12 * x);
}

double chi_quantile(double dof, double z) {
  const double variance = 2 / (9 * dof);
  const double root = std::max(0.0, 1 - variance + z * std::sqrt(variance));
  return root * std::sqrt(root);
}

}  // namespace robustmc::detail
