// From the features of a stream to the variables that it follows, and back. Those are its numbers,
// standardised as in the history, and then an indicator for each common level of a category.
#pragma once

#include "robustmc/options.hpp"
#include "stream/guess.hpp"

namespace robustmc::detail::stream {

class Variables {
 public:
  Variables() = default;
  /// `history` has a column for each sample, and NaN in its gaps.
  Variables(const Mat<double>& history, const RecoverOptions& options);

  Index features() const { return length(numbers) + length(categories_); }
  Index n_numbers() const { return length(numbers); }
  Index size() const { return n_numbers() + length(codes_); }

  /// Throws unless the sample could be one of the feed.
  void check(const double* sample, Index number) const;
  Reals of(const double* sample) const;
  /// A feature that has been negative may be filled so from now on.
  void note_signs(const Reals& x);

  /// Of number k, in the input's units and within its bounds.
  double value(Index k, double variable) const;
  /// Writes the likeliest level to each category that is a gap.
  void fill_levels(const Reals& means, double* sample) const;

  void archive(const Archive& own);

  Indices numbers;       ///< Their places among the features.
  Reals centers, units;  ///< Of those.

 private:
  Reals least_, most_;
  std::vector<std::uint8_t> is_never_negative_;
  Indices categories_, level_starts_{0};
  std::vector<double> codes_;
};

}  // namespace robustmc::detail::stream
