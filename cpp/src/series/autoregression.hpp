// A vector autoregression of a few features (Lutkepohl 2005, chapter 2), and their gaps under it.
//
//   x(t) = c + A_1 x(t - 1) + ... + A_p x(t - p) + e(t),     e(t) ~ N(0, S)
//
// Step t adds w' G w - 2 h' w to twice the negative log density, for the window w of steps t - p to
// t. The first steps of a group have the same terms for the lower orders. The precision of all the
// gaps is therefore banded, and one factorisation gives their means, their variances (Takahashi,
// Fagan and Chen 1973) and draws, in time linear in the steps.
//
//   Autoregression model(features, order);
//   model.fit(window_moments(completed, starts, order), numbers);
//   model.smooth(pool, numbers, x, series, {&means, &variances, nullptr});
#pragma once

#include "linalg/types.hpp"
#include "runtime/random.hpp"
#include "runtime/thread_pool.hpp"
#include "series/series.hpp"

namespace robustmc::detail {

/// Of the windows of some order that lie within a group.
struct WindowMoments {
  Vec<double> mean;
  Mat<double> covariance;
  double count = 0;
};

/// `x` has a column for each step and no gap, and `starts` are those of its groups.
WindowMoments window_moments(ThreadPool& pool, const Mat<double>& x, const Indices& starts,
                             Index order);

/// Where to write what is found of the gaps. Any but the first may be null.
struct SmoothedGaps {
  Mat<double>*means, *variances, *draws;
  std::uint64_t seed = 0;  ///< Of the draws.
};

/// What a step does beyond its forecast.
struct Innovation {
  Mat<double> of_window;  ///< It is this times the window less its mean.
  Mat<double> scatter;
};

class Autoregression {
 public:
  Autoregression(Index features, Index order) : m_(features), order_(order) {}

  /// The numbers of a model: G and h for each order from 0 on.
  Index size() const { return place_of(order_ + 1); }

  /// Each feature is regressed on its own past, and what is left on the past of all, under a ridge.
  Innovation innovation(const WindowMoments& moments, Index order) const;
  void fit(const WindowMoments& moments, double* numbers) const;

  /// `x` has a column for each step of the series, and NaN in its gaps.
  void smooth(ThreadPool& pool, const double* numbers, const Mat<double>& x, const Series& series,
              const SmoothedGaps& out) const;

 private:
  Index place_of(Index order) const;
  void smooth_window(const double* numbers, const Mat<double>& x, const Series& series, Index first,
                     Index end, const SmoothedGaps& out) const;

  Index m_, order_;
};

}  // namespace robustmc::detail
