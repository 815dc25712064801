// Follows a live feed: fills and judges each sample as it arrives, from the past alone, and learns
// from it.
#pragma once

#include <memory>
#include <string>

#include "robustmc/export.hpp"
#include "robustmc/options.hpp"

namespace robustmc {
namespace detail {
class Follower;
}

/// `gaps` must be random, and `refine` and `robust` on.
struct StreamOptions : RecoverOptions {
  std::optional<double>
      half_life;       ///< In samples. Chosen from the data, and adapted, if not given.
  double level = 0.9;  ///< The chance that an interval holds its gap.
};

/// The matrices have a column for each sample.
struct Update {
  /// Observed entries are unchanged, except for bad cells with the option `cells`. The ends of the
  /// intervals equal an observed number, and are NaN in a category.
  Matrix<double> filled, low, high;
  Matrix<std::uint8_t> bad_cells;
  std::vector<double> scores;  ///< Above 1 for an outlier. NaN with too few values to judge.
  std::vector<std::uint8_t> outliers;
  std::vector<std::uint8_t> changes;  ///< Here it took up a new level, or a new subspace.
};

/// Use one from one thread at a time. Its answers do not depend on how the samples are batched.
class ROBUSTMC_API Stream {
 public:
  /// The history has a column for each sample, and may have times and groups.
  explicit Stream(const MatrixView<double>& history, const StreamOptions& options = {});
  Stream(const Stream& other);
  Stream& operator=(Stream other) noexcept;
  ~Stream();

  /// Takes the samples as they come. They have times and groups if the history had. One whose time
  /// is not after the latest of its group is answered as if it were the next, and teaches nothing;
  /// but 16 such times that rise are a new clock.
  /// If this throws, the stream is as it was.
  Update update(const MatrixView<double>& samples, const Execution& execution = {});

  /// Orthonormal, in the input's units, strongest direction first.
  Matrix<double> subspace() const;
  /// That of the subspace's memory now.
  double half_life() const;

  /// An existing file is replaced only once the new one is complete.
  void save(const std::string& path) const;
  static Stream load(const std::string& path);

 private:
  explicit Stream(std::unique_ptr<detail::Follower> follower);

  std::unique_ptr<detail::Follower> follower_;
};

}  // namespace robustmc
