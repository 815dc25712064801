// The hot loops: the only code that is compiled once for each instruction set.
//
// They take plain pointers, so that no inline function is shared with the rest of the core. A
// linker keeps one copy of each such function, and might keep one that the processor cannot run.
#pragma once

#include "robustmc/views.hpp"

namespace robustmc::detail {

/// Small systems, and the rows of a tall matrix, are padded with zeros to a multiple of this.
constexpr Index kTile = 4;
/// Gaps are marked by one bit each, in words of this many.
constexpr Index kWordBits = 64;
/// The vectors of a Gram matrix that are gathered at a time: they stay in the nearest cache.
constexpr Index kGathered = 64;
/// Beyond this rank, and for complex numbers, `correlate` and `subtract` are general products.
constexpr Index kMostSkinnyRank = 24;

enum class Product { plain, adjoint_left, adjoint_right };  // a b, a^H b, a b^H

/// A matrix whose columns lie `stride` entries apart.
template <class T>
struct Panel {
  T* data;
  Index rows, cols, stride;
};

/// Column j of a sparse block has the rows and values at places starts[j] up to starts[j + 1].
struct Listing {
  const Index* rows;
  const Index* starts;
  Index cols;
};

/// The memory of a Hermitian k x k system. Its matrices are square, of the padded `size`.
template <class S>
struct TiledSystem {
  Index k, size;
  S* gram;
  S* lower;  ///< The Cholesky factor, but zero on its diagonal.
  S* inverse_pivots;
  S* scratch;  ///< size x max(size, kGathered)
};

/// A real normal law, conditioned on the observed entries of one sample.
struct Conditional {
  Index size;  ///< Padded.
  const Index* gaps;
  Index n_gaps;
  double* deviation;  ///< The sample less the mean, with each gap at its conditional mean.
  double* root;       ///< L, row by row, where L L^T is the block of the gaps in the precision.
  double* scratch;    ///< 2 x size
  double distance;    ///< The squared Mahalanobis distance of the observed entries.
  double log_det;     ///< Of that block.
};

/// Single-precision vectors are padded with zeros to a multiple of this.
constexpr Index kSingleTile = 8;

/// One point at one component of a mixture.
struct Visit {
  std::int32_t component, point;
  std::int32_t first_gap;  ///< Where its gaps begin among the means and variances.
  double log_density;      ///< Of its observed entries, times the component's share.
};

/// Student t laws, each conditioned on the observed entries of some points.
template <class T>
struct ManyConditionals {
  Index variables, size;  ///< The second is padded.
  const T* components;    ///< Laid out like Mixtures::parts, or like Mixtures::single_parts.
  Index component_size;
  double dof;
  const T* points;                        ///< Padded, and NaN in the gaps.
  const std::int32_t *gaps, *gap_starts;  ///< Point p lists its own from gap_starts[p] on.
  Visit* visits;
  const std::int32_t* order;  ///< In which to take the visits.
  Index count;
  double *means, *variances;  ///< Of the gaps; null if they are not wanted.
  T* scratch;                 ///< Zero at first, and kept from call to call.

  static constexpr Index scratch_size(Index size, Index most_gaps) {
    return size * (size + 3) + (most_gaps + 1) * (most_gaps + 3) * kSingleTile;
  }
};

/// A row's factor and offset come before its entries of the directions.
constexpr Index kLeadingTerms = 2;

/// Real columns, each read once as factor * x + offset. NaN there is a gap, which counts as zero.
struct OnePass {
  static constexpr Index kScratchPerColumn = 64;

  const double* x;
  Index rows, cols, stride;
  bool by_rows;  ///< Rows are contiguous, and `cols` is a multiple of kTile.
  /// For each kTile rows in turn: their factors, their offsets, and each direction. Padded.
  const double* terms;
  Index directions;      ///< Padded.
  double* correlations;  ///< Of each column with each direction.
  double* energies;
  std::uint64_t* gaps;  ///< Each column begins a new word.
  double* scratch;
};

template <class S>
struct Kernels {
  /// out += factor * (the product of a and b).
  void (*add_product)(Panel<S> out, Panel<const S> a, Panel<const S> b, Product form,
                      double factor);

  /// out = U^H X, for a tall U and an X of as many rows. Neither has space between its columns.
  void (*correlate)(Panel<const S> u, const S* x, Panel<S> out);
  /// out = X - U c, likewise. `out` may be X.
  void (*subtract)(Panel<const S> u, Panel<const S> c, const S* x, S* out);
  double (*sum_of_squares)(const S* x, Index size);

  /// The same two for a sparse X. `rows` is U^H, padded.
  void (*correlate_listed)(Panel<const S> rows, Listing listing, const S* x, Panel<S> out);
  void (*subtract_listed)(Panel<const S> rows, Listing listing, Panel<const S> c, const S* x,
                          S* out);
  /// out += w X^H
  void (*accumulate_listed)(Panel<const S> w, Listing listing, const S* x, Panel<S> out);
  /// Adds t to each of the given columns of `out`.
  void (*add_to_columns)(const S* t, const Index* places, Index count, Panel<S> out);
  /// out = the sum of the given columns, each times its weight unless `weights` is null.
  void (*sum_columns)(Panel<const double> table, const Index* places, const double* weights,
                      Index count, double* out);

  /// Writes x * scale with zeros for NaN, sets a bit of `gaps` for each NaN, and returns the sum of
  /// the squares written. `out` may be x.
  double (*scan_column)(const S* x, const double* scale, Index size, S* out, std::uint64_t* gaps);

  /// In single precision, for an `a` whose rows are a multiple of kSingleTile and a `b` whose
  /// columns are one of kTile: out += a b.
  void (*add_single_product)(Panel<float> out, Panel<const float> a, Panel<const float> b);
  /// Likewise residual -= a b, which is also written to `masked` with zeros for NaN. Neither has
  /// space between its columns. Each column adds its squares to kSingleTile partial sums.
  void (*update_residual)(float* residual, Panel<const float> a, Panel<const float> b,
                          float* masked, float* squares);

  /// gram = sign * the sum of a a^H over the given columns of `vectors`, which has `size` rows.
  void (*set_gram)(const TiledSystem<S>&, const S* vectors, const Index* places, Index count,
                   double sign);
  /// Factors gram + diag(ridge) = L L^H. False if a squared pivot is not above `least_pivot`.
  bool (*factor)(const TiledSystem<S>&, const double* ridge, double least_pivot);
  void (*solve_lower)(const TiledSystem<S>&, S* x);  ///< x = L^-1 x
  void (*solve_upper)(const TiledSystem<S>&, S* x);  ///< x = L^-H x
  /// Writes the lower triangle of (L L^H)^-1, column after column.
  void (*invert)(const TiledSystem<S>&, S* packed);

  /// Sets the last five fields of the Conditional. All three arrays are padded with zeros.
  void (*condition)(const double* mean, const double* precision, const double* x, Conditional&);
  /// Replaces its L by L^-1.
  void (*invert_root)(Conditional&);
  /// Sets each visit's density, and the moments of its gaps.
  void (*condition_many)(const ManyConditionals<double>&);
  void (*condition_many_single)(const ManyConditionals<float>&);

  /// Null on a processor without vector registers.
  void (*one_pass)(const OnePass&);
};

/// The instruction sets that were built and that this processor can run, fastest first.
std::vector<const char*> usable_instruction_sets();
/// The first of those, or the one that ROBUSTMC_ISA names. Throws if that one is not usable.
const char* instruction_set();

/// The kernels for that instruction set.
template <class S>
const Kernels<S>& kernels();

}  // namespace robustmc::detail
