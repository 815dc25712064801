#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <unordered_map>
#include <vector>

#include "robustmc/views.hpp"

namespace robustmc::detail {

/// Scrambles a number, one to one (the last step of SplitMix64).
inline std::uint64_t scrambled(std::uint64_t x) {
  x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
  x = (x ^ x >> 27) * 0x94d049bb133111eb;
  return x ^ x >> 31;
}

/// Random numbers that are the same with every standard library, unlike std's distributions. It is
/// SplitMix64, which costs nothing to seed, so a task or a column can have its own.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(scrambled(seed)) {}

  std::uint64_t next() { return scrambled(state_ += 0x9e3779b97f4a7c15); }
  Index below(Index count) {
    return static_cast<Index>(next() % static_cast<std::uint64_t>(count));
  }

  /// Uniform on [0, 1).
  double uniform() { return static_cast<double>(next() >> 11) * 0x1p-53; }

  /// Standard normal, by Box and Muller.
  double normal() {
    constexpr double kTurn = 6.283185307179586;
    const double radius = std::sqrt(-2 * std::log(1 - uniform()));
    return radius * std::cos(kTurn * uniform());
  }

  /// What makes a normal variable Student t: sqrt(dof / chi-squared), by Wilson and Hilferty.
  double student_scale(double dof) {
    const double variance = 2 / (9 * dof);
    const double root = std::max(variance, 1 - variance + normal() * std::sqrt(variance));
    return 1 / (root * std::sqrt(root));
  }

 private:
  std::uint64_t state_;
};

/// Real or complex, of unit variance.
template <class S>
S standard_normal(Random& random) {
  const double real_part = random.normal();
  if constexpr (std::is_same_v<S, Complex>) {
    return Complex(real_part, random.normal()) / std::sqrt(2.0);
  } else {
    return real_part;
  }
}

/// A place in `weights`, with a chance in proportion to its entry.
template <class Weights>
Index weighted_choice(const Weights& weights, Random& random) {
  double left = random.uniform() * weights.sum();
  Index chosen = 0;
  for (Index place = 0; place < weights.size() && left >= 0; ++place) {
    if (weights[place] > 0) left -= weights[chosen = place];
  }
  return chosen;
}

/// A random order of 0 to count - 1, drawn only as far as it is read. It draws from its own copy of
/// the generator, so reading ahead changes nothing else.
class RandomOrder {
 public:
  RandomOrder(Index count, const Random& random) : count_(count), random_(random) {}

  /// Fisher-Yates, storing only the places that differ from the identity.
  void draw(Index length) {
    for (auto place = static_cast<Index>(drawn_.size()); place < length; ++place) {
      const Index other = place + random_.below(count_ - place);
      drawn_.push_back(at(other));
      moved_[other] = at(place);
    }
  }

  std::vector<Index> first(Index length) {
    draw(length);
    return {drawn_.begin(), drawn_.begin() + length};
  }

 private:
  Index at(Index place) const {
    const auto found = moved_.find(place);
    return found == moved_.end() ? place : found->second;
  }

  Index count_;
  Random random_;
  std::vector<Index> drawn_;
  std::unordered_map<Index, Index> moved_;
};

}  // namespace robustmc::detail
