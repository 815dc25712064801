#pragma once

#include <cstdint>

#include "basis/block.hpp"

namespace robustmc::detail {

/// What a thread needs in order to read blocks.
template <class S>
struct ReadBuffers {
  Buffer<S> converted;
  std::vector<std::uint64_t> gaps;
};

/// Turns columns of the caller's matrix into blocks, in working units.
template <class S>
class Reader {
 public:
  /// Row i is multiplied by feature_scale[i]; NaN there hides the row. Empty means all ones.
  explicit Reader(const MatrixView<S>& view, Reals feature_scale = {});

  const MatrixView<S>& view() const { return view_; }
  const Reals& feature_scale() const { return scale_; }
  Index rows() const { return view_.rows; }
  Index cols() const { return view_.cols; }

  bool has_bases() const { return static_cast<bool>(view_.basis.of_column); }
  /// The relative rounding error of the stored numbers.
  double epsilon() const;
  /// How many columns a block should have to stay in cache, and to be read quickly if they are
  /// `adjacent` in the matrix.
  Index block_width(bool adjacent) const;
  /// About how much memory a column takes once read.
  double bytes_per_column() const;

  /// Throws if an observed entry is infinite.
  void read(const Indices& columns, Block<S>& block, ReadBuffers<S>& buffers) const;

 private:
  double rescale(const S* raw, Index column, S* values) const;

  MatrixView<S> view_;
  Reals scale_;
};

}  // namespace robustmc::detail
