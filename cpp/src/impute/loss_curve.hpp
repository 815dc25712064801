// The chance that a value is missing, where low or high values are likelier to be: a selection
// model. On the feature's normal scale,
//
//   chance(z) = floor + (1 - floor) Phi((limit - z) / width)
//
// That is a detection limit which itself varies normally, beside some gaps at random. The width is
// negative where high values are lost.
#pragma once

#include <functional>

#include "linalg/types.hpp"
#include "robustmc/options.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail {

struct LossCurve {
  double limit, width, floor;

  double chance(double z) const;
  /// Of a gap whose value would otherwise be normal: the chance that its value made it one.
  double share_by_value(double mean, double deviation) const;
  /// The value of such a gap.
  double draw(double mean, double deviation, Random& random) const;
};

/// Whether the features predict each other, and yet predict no lower values for the gaps than for
/// the rest; or no higher ones. `z` is standardised, with a row for each feature and NaN in the
/// gaps. Without this test, a curve takes a feature's skew for its lost values, and random gaps in
/// `digits` are filled twice as badly.
bool denies_loss(const Mat<double>& z, Gaps side);

/// One step of Fisher scoring towards the likeliest curves, which share their width. `z` has a row
/// for each, with the values that were `lost` too.
void improve_curves(const Mat<double>& z, const Eigen::ArrayXX<bool>& lost,
                    std::vector<LossCurve>& curves);

/// The distribution of a value, given that it was lost.
class LostValue {
 public:
  LostValue() = default;
  /// `cdf` is that of any value. Next to none lies outside the two ends.
  LostValue(const LossCurve& curve, const std::function<double(double)>& cdf, double low,
            double high);

  double cdf(double z) const;
  double quantile(double probability) const;

 private:
  double low_ = 0, step_ = 1;
  std::vector<double> below_;  // the distribution function, at even steps
};

}  // namespace robustmc::detail
