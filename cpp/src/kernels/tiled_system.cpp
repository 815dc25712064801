// The k x k normal equations that are solved for every column and every row.
//
// At these sizes Eigen's dynamic kernels spend longer choosing a blocking than computing, so the
// work is laid out in fixed 4 x 4 tiles that stay in registers.
#include "kernels/target.hpp"

namespace robustmc::detail::ROBUSTMC_TARGET {
namespace {

constexpr int kTallTiles = 3;

template <class S>
using Tile = Eigen::Matrix<S, kTile, kTile>;

template <class S>
auto tile(S* matrix, Index size, Index row, Index col) {
  return Eigen::Map<Tile<S>, 0, Eigen::OuterStride<>>(matrix + row + col * size,
                                                      Eigen::OuterStride<>(size));
}

// The sum over p in [begin, end) of a_p b_p^H, with a_p = a[p * stride + 0..3].
EIGEN_ALWAYS_INLINE Tile<double> outer_sum(const double* a, const double* b, Index stride,
                                           Index begin, Index end) {
  Lane<double> c0 = Lane<double>::Zero(), c1 = c0, c2 = c0, c3 = c0;
  Index offset = begin * stride;
  const auto add = [&](Lane<double>& s0, Lane<double>& s1, Lane<double>& s2, Lane<double>& s3) {
    const Lane<double> x = lane_at(a + offset);
    s0 += x * b[offset];
    s1 += x * b[offset + 1];
    s2 += x * b[offset + 2];
    s3 += x * b[offset + 3];
    offset += stride;
  };
  // Four sums would wait for each other, so in a long one the odd terms have four of their own.
  if (kPerRegister >= kTile && end - begin >= 2 * kTile) {
    Lane<double> d0 = c0, d1 = c0, d2 = c0, d3 = c0;
    while (offset + stride < end * stride) {
      add(c0, c1, c2, c3);
      add(d0, d1, d2, d3);
    }
    c0 += d0, c1 += d1, c2 += d2, c3 += d3;
  }
  while (offset < end * stride) add(c0, c1, c2, c3);
  Tile<double> sum;
  sum.col(0) = c0;
  sum.col(1) = c1;
  sum.col(2) = c2;
  sum.col(3) = c3;
  return sum;
}

// Complex products shuffle their parts at every step. As a conj(b) = a Re(b) - i a Im(b), these are
// real sums, which are joined once at the end.
[[gnu::flatten]] Tile<Complex> outer_sum(const Complex* a, const Complex* b, Index stride,
                                         Index begin, Index end) {
  const auto *x = reinterpret_cast<const double*>(a), *y = reinterpret_cast<const double*>(b);
  Tile<Complex> sum;
  for (Index half = 0; half < 2; ++half) {
    Lane<double> parts[2 * kTile];
    unrolled<2 * kTile>([&](int p) { parts[p].setZero(); });
    for (Index offset = 2 * begin * stride; offset < 2 * end * stride; offset += 2 * stride) {
      const Lane<double> x_lanes[] = {lane_at(x + offset), lane_at(x + offset + kTile)};
      unrolled<2 * kTile>(
          [&](int p) { parts[p] += x_lanes[p % 2] * y[offset + half * kTile + p / 2]; });
    }
    unrolled<2 * kTile>([&](int p) {
      const int row = p % kTile, col = p / kTile, re = 2 * (row % 2);
      const Lane<double>& by_real = parts[4 * col + row / 2];
      const Lane<double>& by_imag = parts[4 * col + 2 + row / 2];
      sum(row, 2 * half + col) = {by_real[re] + by_imag[re + 1], by_real[re + 1] - by_imag[re]};
    });
  }
  return sum;
}

// Adds sign times the same to the three tiles from `out` down. Twelve sums are under way at once,
// which hides the latency of each.
[[maybe_unused, gnu::flatten]] void add_tall_sum(const double* a, const double* b, Index stride,
                                                 Index count, double sign, double* out) {
  Lane<double> sums[kTallTiles * kTile];
  unrolled<kTallTiles * kTile>([&](int p) { sums[p].setZero(); });
  for (Index offset = 0; offset < count * stride; offset += stride) {
    Lane<double> x[kTallTiles];
    unrolled<kTallTiles>([&](int p) { x[p] = lane_at(a + offset + p * kTile); });
    unrolled<kTallTiles * kTile>(
        [&](int p) { sums[p] += x[p % kTallTiles] * b[offset + p / kTallTiles]; });
  }
  unrolled<kTallTiles * kTile>([&](int p) {
    Eigen::Map<Lane<double>>(out + p % kTallTiles * kTile + p / kTallTiles * stride) +=
        sign * sums[p];
  });
}

// t = t * diagonal^-H, for a lower triangular tile.
template <class S>
EIGEN_ALWAYS_INLINE void divide(Tile<S>& t, const Tile<S>& diagonal, const S* inverse_pivots) {
  for (Index c = 0; c < kTile; ++c) {
    for (Index p = 0; p < c; ++p) t.col(c) -= t.col(p) * conj(diagonal(c, p));
    t.col(c) *= inverse_pivots[c];
  }
}

template <class S>
[[gnu::flatten]] void set_gram(const TiledSystem<S>& system, const S* vectors, const Index* places,
                               Index count, double sign) {
  const Index size = system.size;
  // The vectors are scattered, and several tiles use each: gather them once.
  S* near = system.scratch;
  for (Index i = 0; i < size * size; ++i) system.gram[i] = 0;
  for (Index first = 0; first < count; first += kGathered) {
    const Index some = count - first < kGathered ? count - first : kGathered;
    for (Index p = 0; p < some; ++p) {
      const S* from = vectors + places[first + p] * size;
      for (Index i = 0; i < size; i += kTile)
        Eigen::Map<Lane<S>>(near + p * size + i) = lane_at(from + i);
    }
    for (Index col = 0; col < size; col += kTile) {
      Index row = col;
      if constexpr (kIsReal<S> && kPerRegister >= kTile) {
        for (; row + kTallTiles * kTile <= size; row += kTallTiles * kTile)
          add_tall_sum(near + row, near + col, size, some, sign, system.gram + row + col * size);
      }
      for (; row < size; row += kTile)
        tile(system.gram, size, row, col) +=
            sign * outer_sum(near + row, near + col, size, 0, some);
    }
  }
}

template <class S>
[[gnu::flatten]] bool factor(const TiledSystem<S>& system, const double* ridge,
                             double least_pivot) {
  const auto [k, size, gram, lower, inverse_pivots, scratch] = system;
  const auto remainder = [&system](Index row, Index col) -> Tile<S> {
    return tile(system.gram, system.size, row, col) -
           outer_sum(system.lower + row, system.lower + col, system.size, 0, col);
  };
  for (Index col = 0; col < size; col += kTile) {
    Tile<S> diagonal = remainder(col, col);
    for (Index c = 0; c < kTile && col + c < k; ++c) {
      for (Index p = 0; p < c; ++p) diagonal.col(c) -= diagonal.col(p) * conj(diagonal(c, p));
      const double pivot = real(diagonal(c, c)) + ridge[col + c];
      if (!(pivot > least_pivot)) return false;
      const double inverse = 1 / std::sqrt(pivot);
      inverse_pivots[col + c] = inverse;
      diagonal.col(c) *= inverse;
      for (Index above = 0; above <= c; ++above) diagonal(above, c) = 0;
    }
    tile(lower, size, col, col) = diagonal;
    for (Index row = col + kTile; row < size; row += kTile) {
      Tile<S> below = remainder(row, col);
      divide(below, diagonal, inverse_pivots + col);
      tile(lower, size, row, col) = below;
    }
  }
  return true;
}

template <class S>
void solve_lower(const TiledSystem<S>& system, S* x) {
  for (Index col = 0; col < system.k; ++col) {
    const S value = x[col] *= system.inverse_pivots[col];
    const S* column = system.lower + col * system.size;
    for (Index row = col + 1; row < system.k; ++row) x[row] -= column[row] * value;
  }
}

template <class S>
void solve_upper(const TiledSystem<S>& system, S* x) {
  for (Index row = system.k - 1; row >= 0; --row) {
    const S value = x[row] *= system.inverse_pivots[row];
    for (Index col = 0; col < row; ++col)
      x[col] -= conj(system.lower[row + col * system.size]) * value;
  }
}

template <class S>
[[gnu::flatten]] void invert(const TiledSystem<S>& system, S* packed) {
  const auto [k, size, gram, lower, inverse_pivots, w] = system;  // w solves w L^H = I
  for (Index col = 0; col < size; col += kTile) {
    const Tile<S> diagonal = tile(lower, size, col, col);
    for (Index row = 0; row <= col; row += kTile) {
      Tile<S> t = Tile<S>::Identity();
      if (row < col) t = -outer_sum(w + row, lower + col, size, row, col);
      divide(t, diagonal, inverse_pivots + col);
      tile(w, size, row, col) = t;
    }
  }
  for (Index col = 0; col < size; col += kTile) {
    for (Index row = col; row < size; row += kTile) {
      const Tile<S> t = outer_sum(w + row, w + col, size, row, k);
      for (Index c = col; c < col + kTile && c < k; ++c) {
        S* column = packed + c * k - c * (c + 1) / 2;
        for (Index r = row < c ? c : row; r < row + kTile && r < k; ++r)
          column[r] = t(r - row, c - col);
      }
    }
  }
}

}  // namespace

template <class S>
void enter_tiled_system(Kernels<S>& table) {
  table.set_gram = set_gram<S>;
  table.factor = factor<S>;
  table.solve_lower = solve_lower<S>;
  table.solve_upper = solve_upper<S>;
  table.invert = invert<S>;
}

template void enter_tiled_system(Kernels<double>&);
template void enter_tiled_system(Kernels<Complex>&);

}  // namespace robustmc::detail::ROBUSTMC_TARGET
