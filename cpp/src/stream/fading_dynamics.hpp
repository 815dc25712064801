// The autoregression of series/autoregression.hpp for a run of variables, learnt from the moments
// of its windows as they fade, and followed by a Kalman filter. With no lags it is their
// covariance.
//
//   dynamics.advance(window);
//   dynamics.guess(window, x, step, guess);
//   dynamics.absorb(window, x, step);
//   dynamics.learn(window, x, step);
#pragma once

#include "series/autoregression.hpp"
#include "stream/guess.hpp"

namespace robustmc::detail::stream {

/// The last few steps of one group. Most of it was observed, so only the rest has a covariance.
struct Window {
  Vec<double> means;
  Indices unknown;
  Mat<double> covariance;
};

struct DynamicsPlan {
  Index first = 0, width = 0;  ///< Its variables.
  Index lags = 0;
  double half_life = 0;
  Index season = 0;  ///< In steps. If there is one, it follows what the usual profile leaves.
};

class FadingDynamics {
 public:
  FadingDynamics() = default;
  /// `x` has all the variables of some steps in order, with no gap, and `starts` are those of its
  /// groups. It gives only a weak start.
  FadingDynamics(ThreadPool& pool, const DynamicsPlan& plan, const Mat<double>& x,
                 const Indices& starts);

  /// For a group that is new.
  Window first_window() const;
  /// To the next step, of which nothing is known yet.
  void advance(Window& window) const;
  /// Writes those of its variables.
  void guess(const Window& window, const Reals& x, Index step, Guess& guess) const;
  void absorb(Window& window, const Reals& x, Index step) const;
  void learn(const Window& window, const Reals& x, Index step);

  void archive(const Archive& own, Index variables);
  /// Whether the window could be one of its own.
  bool fits(const Window& window) const;
  Index window_size() const { return (plan_.lags + 1) * plan_.width; }

 private:
  Reals profile(Index step) const;
  void refit();

  DynamicsPlan plan_;
  WindowMoments moments_;
  Index learnt_ = 0;
  Mat<double> slopes_, scatter_;  // of the next step, on the window before it
  Vec<double> intercept_;
  Mat<double> profiles_, visits_;  // a column for each phase
};

}  // namespace robustmc::detail::stream
