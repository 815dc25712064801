#include "impute/loss_curve.hpp"

#include "linalg/products.hpp"
#include "linalg/statistics.hpp"
#include "linalg/truncated_normal.hpp"

namespace robustmc::detail {
namespace {

constexpr double kLeastFloor = 1e-4, kFurthestLimit = 8, kNarrowest = 0.05, kWidest = 2;
// The parameters move together, so each takes only this share of its own step, and at most so much.
constexpr double kStepShare = 0.6, kLongestStep = 0.3;
constexpr double kSureErrors = 2;
constexpr Index kLostValueSteps = 96;

}  // namespace

double LossCurve::chance(double z) const {
  return floor + (1 - floor) * normal_cdf((limit - z) / width);
}

double LossCurve::share_by_value(double mean, double deviation) const {
  const double spread = std::copysign(std::hypot(deviation, width), width);
  return 1 - floor / LossCurve{limit, spread, floor}.chance(mean);
}

// First how far the value lies beyond its own limit, and then the value given that.
double LossCurve::draw(double mean, double deviation, Random& random) const {
  if (random.uniform() >= share_by_value(mean, deviation))
    return mean + deviation * random.normal();
  const double spread = std::copysign(std::hypot(deviation, width), width);
  const double beyond = TruncatedNormal(-kInfinity, (limit - mean) / spread).draw(random);
  return mean + deviation * (deviation * beyond + width * random.normal()) / spread;
}

// A cell's prediction is the sum of the other values, times their features' covariances with its.
bool denies_loss(const Mat<double>& z, Gaps side) {
  const Mat<double> known = z.array().isNaN().select(0, z);
  Mat<double> covariances = product<double>(known, known, Product::adjoint_right);
  covariances.diagonal().setZero();
  const auto m = static_cast<double>(z.rows()), n = static_cast<double>(z.cols());
  const double chance = kSureErrors + std::sqrt(2 * std::log(m));  // for the largest of many
  if (covariances.cwiseAbs().maxCoeff() < chance * std::sqrt(n)) return false;
  const Eigen::ArrayXXd predicted = product<double>(covariances, known);
  const Eigen::ArrayXXd lost = z.array().isNaN().cast<double>();
  const Reals shares = lost.rowwise().mean();
  const double sum = ((lost.colwise() - shares) * predicted).sum();
  const double variance = (shares * (1 - shares) * predicted.square().rowwise().sum()).sum();
  return (side == Gaps::low ? -sum : sum) <= kSureErrors * std::sqrt(variance);
}

void improve_curves(const Mat<double>& z, const Eigen::ArrayXX<bool>& lost,
                    std::vector<LossCurve>& curves) {
  const auto step_of = [](double score, double information) {
    return std::clamp(kStepShare * score / (information + kEpsilon), -kLongestStep, kLongestStep);
  };
  double width_score = 0, width_information = 0;
  for (Index i = 0; i < z.rows(); ++i) {
    LossCurve& curve = curves[i];
    if (!lost.row(i).any()) continue;
    // By the limit, the floor and the logarithm of the width.
    Eigen::Array3d score = Eigen::Array3d::Zero(), information = score;
    for (Index j = 0; j < z.cols(); ++j) {
      const double u = (curve.limit - z(i, j)) / curve.width;
      const double chance = std::min(curve.chance(z(i, j)), 1 - kLeastFloor);
      const double density = (1 - curve.floor) * normal_density(u);
      const Eigen::Array3d slopes(density / curve.width, (1 - chance) / (1 - curve.floor),
                                  -density * u);
      score += slopes * (lost(i, j) - chance) / (chance * (1 - chance));
      information += slopes.square() / (chance * (1 - chance));
    }
    curve.limit = std::clamp(curve.limit + step_of(score[0], information[0]), -kFurthestLimit,
                             kFurthestLimit);
    curve.floor = std::clamp(curve.floor + step_of(score[1], information[1]),
                             std::max(kLeastFloor, curve.floor / 2), 1 - kLeastFloor);
    width_score += score[2];
    width_information += information[2];
  }
  const double width =
      std::clamp(std::abs(curves[0].width) * std::exp(step_of(width_score, width_information)),
                 kNarrowest, kWidest);
  for (LossCurve& curve : curves) curve.width = std::copysign(width, curve.width);
}

LostValue::LostValue(const LossCurve& curve, const std::function<double(double)>& cdf, double low,
                     double high)
    : low_(low), step_(std::max((high - low) / kLostValueSteps, kEpsilon)), below_{0} {
  double before = cdf(low);
  for (double steps = 1; steps <= kLostValueSteps; ++steps) {
    const double now = cdf(low + steps * step_);
    const double mass = std::max(now - std::exchange(before, now), square(kEpsilon));
    below_.push_back(below_.back() + mass * curve.chance(low + (steps - 0.5) * step_));
  }
  const double total = below_.back();
  for (double& share : below_) share /= total;
}

double LostValue::cdf(double z) const {
  const double place = std::clamp<double>((z - low_) / step_, 0, kLostValueSteps);
  const Index k = std::min(static_cast<Index>(place), kLostValueSteps - 1);
  return below_[k] + (place - static_cast<double>(k)) * (below_[k + 1] - below_[k]);
}

double LostValue::quantile(double probability) const {
  const auto next = std::lower_bound(below_.begin() + 1, below_.end() - 1, probability);
  const double within = *next > next[-1] ? (probability - next[-1]) / (*next - next[-1]) : 0;
  return low_ + step_ * (static_cast<double>(next - below_.begin() - 1) + within);
}

}  // namespace robustmc::detail
