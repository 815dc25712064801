// Features of about one size, which share a scatter between the samples. See across.hpp.
#pragma once

#include <memory>

#include "across/across.hpp"
#include "linalg/small_system.hpp"

namespace robustmc::detail::across {

template <class S>
struct Tier {
  Indices features;
  Indices teachers;  ///< Those that the scatter is learnt from.
  Reals scales;      ///< Of the teachers.
  double typical_scale = 1;
  Mat<S> scatter, precision;  ///< With offsets, both allow for any constant.
  double mean_variance = 0;   ///< Of the scatter without that allowance.
};

/// What some features add to the M step.
template <class S>
struct TierSums {
  explicit TierSums(Index n) : moment(Mat<S>::Zero(n, n)), inverses(moment), of_gaps(moment) {}
  void operator+=(const TierSums& other);

  Mat<S> moment;  ///< Of the posterior means, each over its scale.
  /// The lower triangles of two sums: of the inverse blocks of the scatter at the observed samples,
  /// for `by_scatter` features, and of the inverse blocks of the precision at the others' gaps.
  Mat<S> inverses, of_gaps;
  double by_scatter = 0;
  double noise_squares = 0, noise_dof = 0;
};

/// Conditions features on their observed samples, by whichever system is smaller: that of the
/// observed in the scatter, or without noise that of the gaps in the precision. It holds scratch
/// memory: use one for each thread.
template <class S>
class Conditioner {
 public:
  /// What to find beside the means. Each has a column for each feature, or is null.
  struct Extras {
    TierSums<S>* sums = nullptr;
    Mat<double>* variances = nullptr;  ///< Of the gaps.
    Mat<double>* misses = nullptr;     ///< As in AcrossEstimate.
  };

  /// `x` has a column for each feature, with NaN in its gaps, and gets the posterior means. Each
  /// of the `scales` takes a step towards its best value.
  void condition(const Tier<S>& tier, double noise_variance, bool has_offsets, Mat<S>& x,
                 double* scales, const Extras& extras);

 private:
  /// Solves (the block of `matrix` at `places` + ridge) solution = right[places].
  void solve(const Mat<S>& matrix, const Indices& places, double ridge, const S* right);
  void invert();
  void add_inverse(const Indices& places, Mat<S>& lower) const;
  double inverse_diagonal(Index a) const {
    return real(packed_[packed_diagonal(a, length(solution_))]);
  }

  std::vector<std::unique_ptr<SmallSystem<S>>> systems_;  // by their size
  std::vector<S> packed_, solution_;
  Reals ridge_;
  Indices observed_, gaps_;
};

}  // namespace robustmc::detail::across
