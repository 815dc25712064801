#include "linalg/small_system.hpp"

namespace robustmc::detail {
namespace {

// Vectors gathered at a time: they stay in the nearest cache.
constexpr Index kGathered = 64;

template <class S>
using Tile = Eigen::Matrix<S, kTile, kTile>;

// The sum over p in [begin, end) of a_p b_p^H, with a_p = a[p * stride + 0..3].
template <class S>
EIGEN_ALWAYS_INLINE Tile<S> outer_sum(const S* a, const S* b, Index stride, Index begin,
                                      Index end) {
  Lane<S> c0 = Lane<S>::Zero(), c1 = c0, c2 = c0, c3 = c0;
  for (Index offset = begin * stride; offset < end * stride; offset += stride) {
    const Lane<S> x = lane_at(a + offset);
    c0 += x * conj(b[offset]);
    c1 += x * conj(b[offset + 1]);
    c2 += x * conj(b[offset + 2]);
    c3 += x * conj(b[offset + 3]);
  }
  Tile<S> sum;
  sum.col(0) = c0;
  sum.col(1) = c1;
  sum.col(2) = c2;
  sum.col(3) = c3;
  return sum;
}

template <class M>
auto tile(M& matrix, Index row, Index col) {
  return matrix.template block<kTile, kTile>(row, col);
}

// t = t * diagonal^-H, for a lower triangular tile.
template <class S>
EIGEN_ALWAYS_INLINE void divide(Tile<S>& t, const Tile<S>& diagonal, const S* inverse_pivots) {
  for (Index c = 0; c < kTile; ++c) {
    for (Index p = 0; p < c; ++p) t.col(c) -= t.col(p) * conj(diagonal(c, p));
    t.col(c) *= inverse_pivots[c];
  }
}

}  // namespace

template <class S>
SmallSystem<S>::SmallSystem(Index k)
    : k_(k),
      gram_(Mat<S>::Zero(padded(k), padded(k))),
      lower_(gram_),
      inverse_upper_(gram_),
      gathered_(padded(k), kGathered),
      inverse_pivots_(Vec<S>::Ones(padded(k))) {}

template <class S>
void SmallSystem<S>::set_gram(const Gathered<S>& a, bool subtract_from_identity) {
  const Index size = gram_.rows();
  const double sign = subtract_from_identity ? -1 : 1;
  // The vectors are scattered, and several tiles use each: gather them once.
  S* near = gathered_.data();
  gram_.setZero();
  for (Index first = 0; first < a.count && size > 0; first += kGathered) {
    const Index count = std::min(kGathered, a.count - first);
    for (Index p = 0; p < count; ++p) {
      const S* from = a.vectors + a.places[first + p] * size;
      for (Index i = 0; i < size; i += kTile)
        Eigen::Map<Lane<S>>(near + p * size + i) = lane_at(from + i);
    }
    for (Index col = 0; col < size; col += kTile) {
      for (Index row = col; row < size; row += kTile) {
        tile(gram_, row, col) += sign * outer_sum(near + row, near + col, size, 0, count);
      }
    }
  }
  if (subtract_from_identity) gram_.diagonal().head(k_).array() += 1;
}

template <class S>
void SmallSystem<S>::set_packed(const S* packed) {
  for (Index col = 0; col < k_; ++col) {
    for (Index row = col; row < k_; ++row) gram_(row, col) = *packed++;
  }
}

template <class S>
double SmallSystem<S>::largest_diagonal() const {
  double largest = 0;
  for (Index i = 0; i < k_; ++i) largest = std::max(largest, real(gram_(i, i)));
  return largest;
}

template <class S>
bool SmallSystem<S>::factor(const Reals& ridge, double least_pivot) {
  const Index size = gram_.rows();
  const auto remainder = [&](Index row, Index col) -> Tile<S> {
    return tile(gram_, row, col) - outer_sum(&lower_(row, 0), &lower_(col, 0), size, 0, col);
  };
  for (Index col = 0; col < size; col += kTile) {
    Tile<S> diagonal = remainder(col, col);
    for (Index c = 0; c < std::min(kTile, k_ - col); ++c) {
      for (Index p = 0; p < c; ++p) diagonal.col(c) -= diagonal.col(p) * conj(diagonal(c, p));
      const double pivot = real(diagonal(c, c)) + ridge[col + c];
      if (!(pivot > least_pivot)) return false;
      const double inverse = 1 / std::sqrt(pivot);
      inverse_pivots_[col + c] = inverse;
      diagonal.col(c) *= inverse;
      for (Index above = 0; above <= c; ++above) diagonal(above, c) = 0;
    }
    tile(lower_, col, col) = diagonal;
    for (Index row = col + kTile; row < size; row += kTile) {
      Tile<S> below = remainder(row, col);
      divide(below, diagonal, &inverse_pivots_[col]);
      tile(lower_, row, col) = below;
    }
  }
  return true;
}

template <class S>
void SmallSystem<S>::adopt(MatIn<S> r) {
  for (Index col = 0; col < k_; ++col) {
    // Householder's diagonal is real; turning it positive leaves L L^H as it is.
    const double sign = real(r(col, col)) < 0 ? -1 : 1;
    inverse_pivots_[col] = sign / real(r(col, col));
    for (Index row = col + 1; row < k_; ++row) lower_(row, col) = sign * conj(r(col, row));
  }
}

// The diagonal of L is kept only as inverse_pivots_; lower_ is zero on and above its own.
template <class S>
void SmallSystem<S>::solve_lower(S* x) const {
  for (Index col = 0; col < k_; ++col) {
    const S value = x[col] *= inverse_pivots_[col];
    const S* column = &lower_(0, col);
    for (Index row = col + 1; row < k_; ++row) x[row] -= column[row] * value;
  }
}

template <class S>
void SmallSystem<S>::solve_upper(S* x) const {
  for (Index row = k_ - 1; row >= 0; --row) {
    const S value = x[row] *= inverse_pivots_[row];
    for (Index col = 0; col < row; ++col) x[col] -= conj(lower_(row, col)) * value;
  }
}

template <class S>
void SmallSystem<S>::invert(S* packed) {
  const Index size = gram_.rows();
  Mat<S>& w = inverse_upper_;  // solves w L^H = I
  for (Index col = 0; col < size; col += kTile) {
    const Tile<S> diagonal = tile(lower_, col, col);
    for (Index row = 0; row <= col; row += kTile) {
      Tile<S> t = Tile<S>::Identity();
      if (row < col) t = -outer_sum(&w(row, 0), &lower_(col, 0), size, row, col);
      divide(t, diagonal, &inverse_pivots_[col]);
      tile(w, row, col) = t;
    }
  }
  for (Index col = 0; col < size; col += kTile) {
    for (Index row = col; row < size; row += kTile) {
      const Tile<S> t = outer_sum(&w(row, 0), &w(col, 0), size, row, k_);
      for (Index c = col; c < std::min(col + kTile, k_); ++c) {
        S* column = packed + c * k_ - c * (c + 1) / 2;
        for (Index r = std::max(row, c); r < std::min(row + kTile, k_); ++r) {
          column[r] = t(r - row, c - col);
        }
      }
    }
  }
}

template <class S>
void add_packed_product(const S* packed, Index k, const S* x, S* out) {
  for (Index col = 0; col < k; packed += k - col++) {
    const Eigen::Map<const Vec<S>> below(packed + 1, k - col - 1);
    out[col] += packed[0] * x[col] + below.dot(Eigen::Map<const Vec<S>>(x + col + 1, below.size()));
    Eigen::Map<Vec<S>>(out + col + 1, below.size()) += below * x[col];
  }
}

template <class S>
Mat<S> unpack(const S* packed, Index k) {
  Mat<S> full(k, k);
  for (Index col = 0; col < k; ++col) {
    for (Index row = col; row < k; ++row) {
      full(col, row) = conj(*packed);
      full(row, col) = *packed++;
    }
  }
  return full;
}

#define INSTANTIATE(S)                                                \
  template class SmallSystem<S>;                                      \
  template void add_packed_product<S>(const S*, Index, const S*, S*); \
  template Mat<S> unpack<S>(const S*, Index);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace robustmc::detail
