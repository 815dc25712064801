#pragma once

#include <cstdint>
#include <memory>

#include "input/sieve.hpp"

namespace robustmc::detail {

/// What a thread needs in order to read blocks.
template <class S>
struct ReadBuffers {
  Buffer<S> converted;
  std::vector<std::uint64_t> gaps;
};

/// Where a view comes from, if it is not simply the caller's whole matrix.
struct Origin {
  Index first = 0;                    ///< The number that its column 0 has in the whole matrix.
  std::shared_ptr<const void> owner;  ///< Keeps its memory alive.
};

/// Whether each scale is positive and finite, or NaN.
inline bool is_feature_scale(const Reals& scale) {
  return (scale.isNaN() || (scale > 0 && scale < kInfinity)).all();
}

/// Whether a column of this squared norm can be used as it is: squares and their ratios stay in
/// range.
constexpr double kSafeEnergy = 0x1p340;
inline bool is_safe_energy(double energy) {
  return energy < kSafeEnergy && energy > 1 / kSafeEnergy;
}

/// Turns columns of the caller's matrix into blocks, in working units.
template <class S>
class Reader {
 public:
  /// Row i is multiplied by feature_scale[i]; NaN there hides the row. Empty means all ones.
  explicit Reader(const MatrixView<S>& view, Reals feature_scale = {}, Origin origin = {},
                  Sieve<S> sieve = {});

  const MatrixView<S>& view() const { return view_; }
  const Reals& feature_scale() const { return scale_; }
  Index rows() const { return view_.rows; }
  Index cols() const { return view_.cols; }
  Index first_column() const { return origin_.first; }

  /// How many columns a block should have to stay in cache, and to be read quickly if they are
  /// `adjacent` in the matrix.
  Index block_width(bool adjacent) const;
  /// The most that do, for work that gains from many samples at a time.
  Index widest_block() const;
  /// Whether every entry is stored, and stands for itself: there is no sieve.
  bool is_dense_and_plain() const { return !view_.is_sparse() && !sieve_; }
  /// About how much memory a column takes once read.
  double bytes_per_column() const;

  /// Throws if an observed entry is infinite.
  void read(const Indices& columns, Block<S>& block, ReadBuffers<S>& buffers) const;

 private:
  void read_all(const Indices& columns, Block<S>& block, ReadBuffers<S>& buffers) const;
  void sift(Block<S>& block) const;
  void read_whole(const Indices& columns, Block<S>& block, ReadBuffers<S>& buffers) const;
  void read_stored(const Indices& columns, Index n_stored, Block<S>& block,
                   ReadBuffers<S>& buffers) const;
  void rescale(const S* raw, const Index* rows, Index count, Index column, S* values,
               double& energy, double& gain) const;

  MatrixView<S> view_;
  Reals scale_;
  Origin origin_;
  Sieve<S> sieve_;
};

}  // namespace robustmc::detail
