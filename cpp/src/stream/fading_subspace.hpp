// The factor model x = W [v; 1] + noise, learnt by the EM step on sums that fade.
//
// A sample's posterior adds to each observed feature's normal equations, and these are solved after
// every few samples. The sums are kept at several half-lives, and the one whose loadings have
// lately predicted best serves. They share the coefficients v, so all have the same axes.
#pragma once

#include <optional>

#include "stream/guess.hpp"

namespace robustmc::detail::stream {

/// A sample under the model.
struct Projection {
  Vec<double> terms;       ///< The mean of [v; 1], or of [v; 0] without a centre.
  Mat<double> covariance;  ///< Of v.
  Reals squares;           ///< Each observed feature's expected squared noise.
  double distance = kNaN,
         dof = 0;  ///< The residual for each degree of freedom, in the noise's deviations.
};

class FadingSubspace {
 public:
  FadingSubspace() = default;
  /// From clean samples, with NaN in their gaps, and their coefficients on any axes.
  FadingSubspace(const Mat<double>& x, const Mat<double>& coefficients, bool is_centered,
                 std::optional<double> half_life);

  Projection project(const Reals& x, Guess& guess) const {
    return project(x, memories_[chosen_], guess);
  }
  void learn(const Reals& x, const Projection& projection);

  Index rank() const { return moments_.rows() - 1; }
  double half_life() const { return memories_[chosen_].half_life; }
  /// Of the directions that the latest samples have used, with a row for each feature. A subspace
  /// that turns has had more directions than it has at any time.
  Mat<double> present_loadings() const;
  void archive(const Archive& own, Index features);

 private:
  struct Memory {
    double half_life = 0, loss = 0;
    Mat<double> sums = {};      // for each feature: its Gram matrix, and then its right-hand side
    Mat<double> loadings = {};  // a column for each feature
  };

  Projection project(const Reals& x, const Memory& memory, Guess& guess) const;
  void add(const Reals& x, const Vec<double>& terms, const Mat<double>& second);
  void solve(Memory& memory) const;
  void compare_memories(const Reals& x);
  void whiten();

  bool is_centered_ = true;
  std::vector<Memory> memories_;
  Index chosen_ = 0, learnt_ = 0;
  Mat<double> fresh_;             // the sums since the last solve
  Mat<double> moments_, latest_;  // of [v; 1], over a long time and a short one
  Reals noise_;                   // variances
};

}  // namespace robustmc::detail::stream
