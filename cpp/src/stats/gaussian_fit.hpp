// Fits one Student t or normal distribution with a full scatter matrix to points with gaps, by EM
// with a ridge (Schneider 2001, "Analysis of incomplete climate data", section 3).
//
// With few points, EM hardly moves: a point's gaps have shaped the scatter, which then confirms
// them. For a point of leverage h, the E step here therefore goes 1 / (1 - h) times as far, which
// by the Sherman-Morrison formula is the prediction from the other points alone. The fixed point is
// the same.
#pragma once

#include "stats/component.hpp"

namespace robustmc::detail {

/// Samples on the scales of a component.
class Points {
 public:
  /// `values` has a column for each sample, with NaN in the gaps.
  explicit Points(const Mat<double>& values);

  Index variables() const { return variables_; }
  Index size() const { return values_.cols(); }
  Point operator[](Index j) const {
    return {&values_(0, j), gaps_.data() + starts_[j], starts_[j + 1] - starts_[j]};
  }
  /// As they were given.
  Mat<double> values() const;

 private:
  Index variables_;
  Mat<double> values_;
  Indices gaps_, starts_{0};
};

/// A point's Student t weight, but never next to none. Otherwise a relation with rare exceptions,
/// such as a feature that is nearly always 0, would pass for exact, and those for infinitely far.
double bounded_weight(const Conditioned& point);

/// The second is Student t with `bounded_weight`.
enum class Tails { student, bounded, normal };

class GaussianFit {
 public:
  /// Starts from the standard distribution. The points must outlive it. One that is among c
  /// `copies` counts for 1 / c; by default each is alone.
  explicit GaussianFit(const Points& points, Tails tails = Tails::student, Reals copies = {});

  /// Only the lower triangle of the scatter counts, here and below.
  void start_from(Vec<double> mean, Mat<double> scatter);
  /// Before it is fitted to other points than those that have shaped it.
  void forget_points() { weights_.setZero(); }
  /// Takes up a component that was fitted to the same points, with this ridge.
  void resume(const double* component, double ridge);
  /// From here on it fits these: the same points with other gaps.
  void set_points(const Points& points) { points_ = &points; }
  /// What is added to each variance.
  void set_ridges(Reals ridges);
  void set_ridge(double ridge) { set_ridges(Reals::Constant(mean_.size(), ridge)); }

  /// The E step. It may run for several sets at once, if they share no point.
  ComponentSums expect(const Indices& chosen);
  /// The M step. Returns the largest change of a moment.
  double maximize(const ComponentSums& sums);
  double step(const Indices& chosen) { return maximize(expect(chosen)); }
  /// Steps until the way that is left is small beside the sampling error.
  void converge(const Indices& chosen, int most_steps, const std::function<void()>& checkpoint);

  /// Follows the ridge down while hidden cells of the first `chosen` points come back better. Each
  /// fit starts the next, which is also what lets EM reach a small ridge in few steps. Points with
  /// the same number among `records` hide the same cells. Returns how many points it took.
  Index choose_ridge(const Indices& chosen, const Indices& records,
                     const std::function<void()>& checkpoint);

  double ridge() const { return ridges_[0]; }
  const Mat<double>& scatter() const { return scatter_; }
  const std::vector<double>& component() const { return component_; }
  /// The one that an M step would make of these sums.
  std::vector<double> component_of(const ComponentSums& sums) const;

 private:
  double weight_of(const Conditioned& point) const;
  // How badly it has filled the gaps of the chosen points that `whole` has values for.
  double error_on(const Points& whole, const Indices& chosen) const;

  const Points* points_;
  Tails tails_;
  Reals copies_;
  Mat<double> completed_;  // the points, with their gaps as they went into the scatter
  Reals weights_;          // what each counted for in it
  double total_weight_ = 1;
  double last_change_ = kInfinity, damping_ = 1;
  Vec<double> mean_;
  Mat<double> scatter_;
  Reals ridges_;
  std::vector<double> component_;
};

}  // namespace robustmc::detail
