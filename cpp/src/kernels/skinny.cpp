// Products of a tall matrix U of few columns with a block X that is already in cache.
//
// A general product first copies both operands into a packed layout, which at these shapes costs as
// much as the arithmetic. These work in place, on tiles that fit the registers.
#include <cstring>

#include "kernels/target.hpp"

namespace robustmc::detail::ROBUSTMC_TARGET {
namespace {

// A tile is 3 x 4 registers: with the operands, that fills the 16 that x86-64 has.
constexpr int kDeep = 3, kWide = 4;

using Register = Eigen::Array<double, kPerRegister, 1>;

EIGEN_ALWAYS_INLINE Register load(const double* address) {
  return Eigen::Map<const Register>(address);
}

template <int kDirections, int kColumns>
EIGEN_STRONG_INLINE void correlate_tile(const double* u, const double* x, Index m, double* out,
                                        Index out_stride) {
  Register sums[kDirections][kColumns];
  unrolled<kDirections * kColumns>([&](int p) { sums[p / kColumns][p % kColumns].setZero(); });
  const Index whole = m / kPerRegister * kPerRegister;
  for (Index i = 0; i < whole; i += kPerRegister) {
    Register u_rows[kDirections];
    unrolled<kDirections>([&](int d) { u_rows[d] = load(u + d * m + i); });
    unrolled<kColumns>([&](int j) {
      const Register values = load(x + j * m + i);
      unrolled<kDirections>([&](int d) { sums[d][j] += u_rows[d] * values; });
    });
  }
  unrolled<kDirections * kColumns>([&](int p) {
    const int d = p / kColumns, j = p % kColumns;
    double sum = sums[d][j].sum();
    for (Index i = whole; i < m; ++i) sum += u[d * m + i] * x[j * m + i];
    out[d + j * out_stride] = sum;
  });
}

template <int kColumns>
[[gnu::flatten]] void correlate_columns(Panel<const double> u, const double* x, double* out,
                                        Index out_stride) {
  const Index m = u.rows, k = u.cols;
  Index d = 0;
  for (; d + kDeep <= k; d += kDeep)
    correlate_tile<kDeep, kColumns>(u.data + d * m, x, m, out + d, out_stride);
  if (k - d == 2) correlate_tile<2, kColumns>(u.data + d * m, x, m, out + d, out_stride);
  if (k - d == 1) correlate_tile<1, kColumns>(u.data + d * m, x, m, out + d, out_stride);
}

template <int kColumns>
[[gnu::flatten]] void subtract_columns(Panel<const double> directions, const double* c,
                                       Index c_stride, const double* x, double* out) {
  const Index m = directions.rows, k = directions.cols;
  const double* u = directions.data;
  Index i = 0;
  for (; i + kDeep * kPerRegister <= m; i += kDeep * kPerRegister) {
    Register rest[kDeep * kColumns];
    const auto place = [&](int p) { return p / kDeep * m + i + p % kDeep * kPerRegister; };
    unrolled<kDeep * kColumns>([&](int p) { rest[p] = load(x + place(p)); });
    for (Index d = 0; d < k; ++d) {
      Register u_rows[kDeep];
      unrolled<kDeep>([&](int row) { u_rows[row] = load(u + d * m + i + row * kPerRegister); });
      unrolled<kDeep * kColumns>(
          [&](int p) { rest[p] -= u_rows[p % kDeep] * c[d + p / kDeep * c_stride]; });
    }
    unrolled<kDeep * kColumns>([&](int p) { Eigen::Map<Register>(out + place(p)) = rest[p]; });
  }
  for (; i < m; ++i) {
    double rest[kColumns];
    unrolled<kColumns>([&](int j) { rest[j] = x[j * m + i]; });
    for (Index d = 0; d < k; ++d) {
      unrolled<kColumns>([&](int j) { rest[j] -= u[d * m + i] * c[d + j * c_stride]; });
    }
    unrolled<kColumns>([&](int j) { out[j * m + i] = rest[j]; });
  }
}

// Calls use(width, first column) for tiles that cover `cols` columns.
template <class Use>
void for_each_tile(Index cols, Use use) {
  Index j = 0;
  for (; j + kWide <= cols; j += kWide) use(std::integral_constant<int, kWide>(), j);
  for (; j < cols; ++j) use(std::integral_constant<int, 1>(), j);
}

template <class S>
void correlate(Panel<const S> u, const S* x, Panel<S> out) {
  if constexpr (kIsReal<S>) {
    if (u.cols <= kMostSkinnyRank) {
      return for_each_tile(out.cols, [&](auto width, Index j) {
        correlate_columns<width()>(u, x + j * u.rows, out.data + j * out.stride, out.stride);
      });
    }
  }
  for (Index j = 0; j < out.cols; ++j) {
    for (Index d = 0; d < out.rows; ++d) out.data[d + j * out.stride] = 0;
  }
  add_product<S>(out, u, {x, u.rows, out.cols, u.rows}, Product::adjoint_left, 1);
}

template <class S>
void subtract(Panel<const S> u, Panel<const S> c, const S* x, S* out) {
  const Index m = u.rows;
  if constexpr (kIsReal<S>) {
    if (u.cols > 0 && u.cols <= kMostSkinnyRank) {
      return for_each_tile(c.cols, [&](auto width, Index j) {
        subtract_columns<width()>(u, c.data + j * c.stride, c.stride, x + j * m, out + j * m);
      });
    }
  }
  if (out != x) std::memcpy(out, x, sizeof(S) * m * c.cols);
  add_product<S>({out, m, c.cols, m}, u, c, Product::plain, -1);
}

template <class S>
double sum_of_squares(const S* x, Index size) {
  // Eigen keeps two partial sums, too few to hide the latency of an addition.
  using Sums = Eigen::Array<double, 8 * kPerRegister, 1>;
  const auto* parts = reinterpret_cast<const double*>(x);
  const Index count = size * (kIsReal<S> ? 1 : 2);
  Sums sums = Sums::Zero();
  Index i = 0;
  for (; i + sums.size() <= count; i += sums.size())
    sums += Eigen::Map<const Sums>(parts + i).square();
  double sum = sums.sum();
  for (; i < count; ++i) sum += parts[i] * parts[i];
  return sum;
}

}  // namespace

template <class S>
void enter_skinny(Kernels<S>& table) {
  table.correlate = correlate<S>;
  table.subtract = subtract<S>;
  table.sum_of_squares = sum_of_squares<S>;
}

template void enter_skinny(Kernels<double>&);
template void enter_skinny(Kernels<Complex>&);

}  // namespace robustmc::detail::ROBUSTMC_TARGET
