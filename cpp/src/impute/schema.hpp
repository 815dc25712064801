// Finds each feature's kind, and from it the values that the feature can take.
//
//   kind       when                                     support
//   constant   one value                                that value
//   scale      a few values that recur, such as 0, 1    from the lowest to the highest
//   count      integers, never negative                 from 0, or from 1 if never 0
//   positive   never negative                           above 0, or from 0 if that occurs
//   category   the caller says so                       its levels
//   real       anything else                            all numbers
//
// In every kind, a spike of values at the lowest or the highest one closes the support there.
#pragma once

#include "predictors/training_sample.hpp"
#include "robustmc/results.hpp"

namespace robustmc::detail {

/// Sets the statistics of each feature in the model's filling, and its schema. A feature that
/// varies only by rounding is made constant in the sample too, and a category's codes there become
/// the places of their levels.
template <class S>
void describe_features(ThreadPool& pool, TrainingSample<S>& sample, Model<S>& model);

/// Of feature i, among none, one for all features, or one for each. NaN if it has none.
inline double bound_of(const std::vector<double>& bounds, Index i) {
  return bounds.empty() ? kNaN : bounds[bounds.size() == 1 ? 0 : i];
}

/// The values that number i keeps to, ascending. None if a new sample may well have a new one.
inline Eigen::Map<const Reals> recurring_values(const Schema& schema, Index i) {
  if (schema.value_starts.empty()) return {nullptr, 0};
  return {schema.values.data() + schema.value_starts[i],
          schema.value_starts[i + 1] - schema.value_starts[i]};
}

/// The value itself, or the nearer end of the hole that it lies in.
inline double out_of_holes(const Schema& schema, Index i, double x) {
  if (schema.hole_starts.empty()) return x;
  for (Index p = schema.hole_starts[i]; p + 1 < schema.hole_starts[i + 1]; p += 2) {
    const double low = schema.holes[p], high = schema.holes[p + 1];
    if (x > low && x < high) return x - low < high - x ? low : high;
  }
  return x;
}

/// The inverse link: takes an estimate from anywhere on the line into the support, and leaves one
/// inside as it is. A closed end is a value of the feature, which all that lies beyond it stands
/// for. Zero as an open end is approached along knee^2 / (2 knee - x), whose slope is 1 at the
/// knee.
inline double into_support(const Schema& schema, Index i, double x) {
  const double knee = schema.knee[i];
  if (knee > 0 && x < knee) return knee / (2 - x / knee);
  return std::min(std::max(x, schema.lower[i]), schema.upper[i]);
}
inline Complex into_support(const Schema&, Index, Complex x) { return x; }

}  // namespace robustmc::detail
