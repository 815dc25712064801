// Weighs several guesses by their recent errors, as impute/stacking.hpp does by the rehearsal's,
// and tracks the quantiles of the errors that are left.
#pragma once

#include "stream/guess.hpp"

namespace robustmc::detail::stream {

/// For each feature.
struct Blended {
  Reals means, deviations;
};

class Blend {
 public:
  Blend() = default;
  Blend(Index guesses, Index features, double level);

  Blended of(const std::vector<Guess>& guesses) const;
  /// Of the intervals, and the errors beyond which a cell is bad.
  Reals half_widths(const Blended& blended) const { return widths_ * blended.deviations; }
  Reals limits(const Blended& blended) const;

  /// From the observed cells of a sample, and the guesses that left each out.
  void learn(const Reals& x, const std::vector<Guess>& guesses, const Blended& blended);

  double level() const { return level_; }
  void archive(const Archive& own, Index guesses, Index features);

 private:
  double level_ = 0;
  Index learnt_ = 0;
  // A column for each feature: the products of the guesses' errors, the variances that they have
  // claimed, and their weights.
  Mat<double> products_, claimed_, weights_;
  Reals counts_;
  Reals widths_, tails_;  // in deviations: the quantile at the level, and one far out
};

}  // namespace robustmc::detail::stream
