#include "linalg/truncated_normal.hpp"

#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

// Further out the tail underflows, so points beyond are moved in to here for sums over it.
constexpr double kFurthestNormalTail = 30;

double upper_tail(double z) { return normal_cdf(-z); }

}  // namespace

double normal_density(double z) { return 0.3989422804014327 * std::exp(-z * z / 2); }

TruncatedNormal::TruncatedNormal(double low, double high)
    : side_(low < -high ? -1 : 1), low_(side_ > 0 ? low : -high), high_(side_ > 0 ? high : -low) {}

double TruncatedNormal::mass() const { return upper_tail(low_) - upper_tail(high_); }

double TruncatedNormal::cdf(double z) const {
  const double moved = std::max(0.0, low_ - kFurthestNormalTail), from = upper_tail(low_ - moved);
  const double share = (from - upper_tail(side_ * z - moved)) / (from - upper_tail(high_ - moved));
  const double below = std::isnan(share) ? 0.5 : std::clamp(share, 0.0, 1.0);
  return side_ > 0 ? below : 1 - below;
}

double TruncatedNormal::quantile(double probability) const {
  const double moved = std::max(0.0, low_ - kFurthestNormalTail), from = upper_tail(low_ - moved);
  const double above =
      from - (side_ > 0 ? probability : 1 - probability) * (from - upper_tail(high_ - moved));
  return side_ * std::clamp(normal_upper_quantile(above) + moved, low_, high_);
}

// Johnson, Kotz and Balakrishnan (1994), section 13.10.1.
std::pair<double, double> TruncatedNormal::moments() const {
  const double inside = mass();
  if (low_ > kFurthestNormalTail || !(inside > std::sqrt(kEpsilon) * upper_tail(low_)))
    return {side_ * low_, square(low_)};
  const auto edge = [](double z) { return std::isinf(z) ? 0 : z * normal_density(z); };
  return {side_ * (normal_density(low_) - normal_density(high_)) / inside,
          1 + (edge(low_) - edge(high_)) / inside};
}

// By rejection, from whichever of a uniform, a normal and an exponential proposal suits the range
// (Robert 1995, "Simulation of truncated normal variables").
double TruncatedNormal::draw(Random& random) const {
  if (!(low_ < high_)) return side_ * low_;
  const double nearest = std::max(0.0, low_), rate = nearest / 2 + std::hypot(nearest / 2, 1);
  const bool is_narrow = (high_ - low_) * rate < 2;
  for (;;) {
    double z = 0, log_chance = 0;
    if (is_narrow) {
      z = low_ + (high_ - low_) * random.uniform();
      log_chance = (nearest - z) * (nearest + z) / 2;
    } else if (low_ < 0) {
      z = random.normal();
    } else {
      const double excess = -std::log(1 - random.uniform()) / rate;
      z = low_ + excess;
      log_chance = -square(excess - 1 / rate) / 2;  // rate - low = 1 / rate
    }
    if (z >= low_ && z <= high_ && (log_chance == 0 || random.uniform() < std::exp(log_chance)))
      return side_ * z;
  }
}

}  // namespace robustmc::detail
