// The k x k normal equations that are solved for every column and every row.
#pragma once

#include "kernels/kernels.hpp"
#include "linalg/types.hpp"

namespace robustmc::detail {

constexpr Index padded(Index k) { return divide_up(k, kTile) * kTile; }
constexpr Index padded_single(Index k) { return divide_up(k, kSingleTile) * kSingleTile; }

/// The length of a Hermitian k x k matrix stored as its lower triangle, column after column.
constexpr Index packed_size(Index k) { return k * (k + 1) / 2; }
constexpr Index packed_diagonal(Index i, Index k) { return i * k - i * (i - 1) / 2; }

/// Some columns of a matrix that has padded(k) rows: the vectors a_i of a Gram matrix.
template <class S>
struct Gathered {
  const S* vectors;
  const Index* places;
  Index count;
};

/// A Hermitian system G + diag(ridge), solved by Cholesky factorisation. Nothing here allocates
/// after construction.
template <class S>
class SmallSystem {
 public:
  explicit SmallSystem(Index k);

  /// G = sum of a_i a_i^H, or the identity minus that sum.
  void set_gram(const Gathered<S>& vectors, bool subtract_from_identity);
  void set_packed(const S* packed);
  double largest_diagonal() const;

  /// Factors G + diag(ridge) = L L^H. False if a squared pivot is not above `least_pivot`.
  bool factor(const Reals& ridge, double least_pivot) {
    return kernels_->factor(memory(), ridge.data(), least_pivot);
  }
  /// Takes L = R^H from the upper triangle of a QR factorisation instead.
  void adopt(MatIn<S> r);

  /// x = L^-1 x
  void solve_lower(S* x) { kernels_->solve_lower(memory(), x); }
  /// x = L^-H x
  void solve_upper(S* x) { kernels_->solve_upper(memory(), x); }
  /// log det(L L^H)
  double log_determinant() const;
  /// Writes (L L^H)^-1, packed.
  void invert(S* packed) { kernels_->invert(memory(), packed); }

 private:
  TiledSystem<S> memory() {
    return {k_, gram_.rows(), gram_.data(), lower_.data(), inverse_pivots_.data(), scratch_.data()};
  }

  const Kernels<S>* kernels_ = &kernels<S>();
  Index k_;
  Mat<S> gram_, lower_, scratch_;
  Vec<S> inverse_pivots_;
};

/// out += A x, for a packed Hermitian k x k matrix A.
template <class S>
void add_packed_product(const S* packed, Index k, const S* x, S* out);

/// The full Hermitian matrix of a packed one.
template <class S>
Mat<S> unpack(const S* packed, Index k);

}  // namespace robustmc::detail
