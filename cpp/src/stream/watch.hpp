// Judges a stream's samples by their distance from its subspace, and notices when that has changed.
//
// The cutoff has the shape of the fit's, and moves with the median of the recent distances. Where
// most of the latest samples lie beyond it, they are fitted afresh. If that explains them, they are
// a new regime and no outliers.
#pragma once

#include <functional>

#include "robustmc/results.hpp"
#include "stream/fading_subspace.hpp"

namespace robustmc::detail::stream {

/// What `recover` finds in some samples.
struct FreshFit {
  Mat<double> coefficients;
  Flags is_clean;
  Cutoff cutoff;
};
using Refit = std::function<FreshFit(const Mat<double>& samples)>;

class Watch {
 public:
  Watch() = default;
  /// From the fit of these samples. Without `is_centered`, `origin` is where zero lies among them.
  Watch(const Mat<double>& x, const FreshFit& fit, Reals origin, bool is_centered,
        std::optional<double> half_life);

  Projection project(const Reals& x, Guess& guess) const;
  /// Above 1 beyond the cutoff.
  double score(const Projection& projection) const;
  /// Takes note of any sample, and learns from it if it is `clean`. True if it completes a new
  /// regime, which is sought only with a `refit`.
  bool observe(const Reals& x, const Projection& projection, bool is_clean, const Refit& refit);

  const FadingSubspace& subspace() const { return subspace_; }
  void archive(const Archive& own, Index features);

 private:
  Index evidence() const;
  FadingSubspace subspace_of(const Mat<double>& x, const FreshFit& fit) const;
  void adopt(FadingSubspace subspace, const Cutoff& cutoff);
  bool restart(Index count, bool must_gain, const Refit& refit);

  Reals origin_;
  bool is_centered_ = true;
  double half_life_ = 0;  // the user's, or 0
  FadingSubspace subspace_;
  Cutoff cutoff_;
  double typical_ = 1;
  // A ring of the latest samples that could be judged, and which of them lay beyond the cutoff.
  Mat<double> latest_;
  std::vector<std::uint8_t> were_apart_;
  Index seen_ = 0, tried_at_ = 0, settles_at_ = -1;
};

}  // namespace robustmc::detail::stream
