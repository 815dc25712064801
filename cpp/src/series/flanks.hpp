// The nearest observed values before and after each gap of a series, and the situation that they
// put it in. Gaps in different situations need different forecasts: a straight line suits one
// between near values, and is flat after a sensor has died.
#pragma once

#include "series/series.hpp"

namespace robustmc::detail {

class Flanks {
 public:
  Flanks() = default;
  /// `values` has a column for each step of the series.
  Flanks(const Series& series, const Mat<double>& values);

  /// The nearest step of the group, t itself included, at which row i has a value; or -1.
  Index before(Index i, Index t) const { return before_(i, t); }
  Index after(Index i, Index t) const { return after_(i, t); }
  bool is_at_end(Index i, Index t) const { return before(i, t) < 0 || after(i, t) < 0; }
  /// 1 / (1 / back + 1 / forth), in steps: the variance that a random walk has there. It is
  /// infinite in a group with no value.
  double distance(Index i, Index t) const;
  /// The weight of the value before it, on a straight line to the value after it.
  double share_before(Index i, Index t) const;
  /// Of a gap at an end: its distance, over the time in which its group has shown the row.
  double overhang(Index i, Index t) const;

 private:
  Reals times_;
  Indices starts_;
  Eigen::ArrayXX<std::int32_t> before_, after_;
};

struct Situation {
  static constexpr Index kDistances = 3, kCount = 4 * kDistances + 1;

  Index distance = 0;     ///< Near, further or far.
  bool is_alone = false;  ///< Hardly any feature was seen at its step.
  bool is_at_end = false;
  bool is_quiet = false;  ///< Its feature hardly varies at this phase. The rest is then ignored.

  /// Saved weights go by this.
  Index number() const {
    return is_quiet ? kCount - 1 : distance + kDistances * (is_alone + 2 * is_at_end);
  }
  static Situation of(Index number) {
    if (number == kCount - 1) return {0, false, false, true};
    return {number % kDistances, number / kDistances % 2 == 1, number >= 2 * kDistances};
  }
  static Index class_of_distance(double steps) { return (steps >= 2) + (steps >= 16); }
  /// Whether the weights of ordinary gaps are no guide to it.
  bool is_apart() const { return is_quiet || (is_at_end && distance > 0); }
};

}  // namespace robustmc::detail
