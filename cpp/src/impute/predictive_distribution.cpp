#include "impute/predictive_distribution.hpp"

namespace robustmc::detail {
namespace {

// The table holds this many of the sorted chances at most, which resolves a level of 0.998.
constexpr Index kMostChances = 1024;
// A quantile is found to 2^-this of the distance between the predictors' own.
constexpr int kHalvings = 16;

// Each forecast is taken as logistic, whose tails are about those of the parts.
double logistic_scale(const Forecast& forecast) {
  constexpr double kPerDeviation = 0.5513288954217921;  // sqrt(3) / pi
  return std::max(kPerDeviation * std::sqrt(forecast.moments.variance),
                  std::numeric_limits<double>::min());
}

}  // namespace

void PredictiveDistribution::add(const Forecast& forecast) {
  if (forecast.weight > 0) forecasts_.push_back(forecast);
}

double PredictiveDistribution::cdf(double x) const {
  const double standard = warp_ ? warp_->forward(x, false) : x;
  const double warped = warp_ ? warp_->forward(x, true) : x;
  double sum = 0;
  for (const Forecast& own : forecasts_) {
    const double z = own.scale == Scale::working  ? x
                     : own.scale == Scale::warped ? warped
                                                  : standard;
    sum += own.weight / (1 + std::exp((own.moments.mean - z) / logistic_scale(own)));
  }
  return sum;
}

double PredictiveDistribution::quantile(double wanted) const {
  double low = kInfinity, high = -kInfinity;
  for (const Forecast& own : forecasts_) {
    double x = own.moments.mean + logistic_scale(own) * std::log(wanted / (1 - wanted));
    if (own.scale != Scale::working) x = warp_->backward(x, own.scale == Scale::warped);
    low = std::min(low, x);
    high = std::max(high, x);
  }
  for (int step = 0; step < kHalvings && low < high; ++step) {
    const double middle = (low + high) / 2;
    (cdf(middle) < wanted ? low : high) = middle;
  }
  return (low + high) / 2;
}

std::vector<double> calibration_table(std::vector<double> chances) {
  std::sort(chances.begin(), chances.end());
  const Index n = length(chances), count = std::min(n, kMostChances);
  std::vector<double> table(count);
  for (Index p = 0; p < count; ++p) table[p] = chances[(p + 1) * (n + 1) / (count + 1) - 1];
  return table;
}

double calibrated(const std::vector<double>& table, double share) {
  // Entry p stands at the share (p + 1) / (count + 1), between the ends 0 and 1.
  const double place = share * static_cast<double>(table.size() + 1);
  const auto above = static_cast<Index>(place);
  const double low = above > 0 ? table[above - 1] : 0,
               high = above < length(table) ? table[above] : 1;
  return std::clamp(low + (high - low) * (place - std::floor(place)), kEpsilon, 1 - kEpsilon);
}

}  // namespace robustmc::detail
