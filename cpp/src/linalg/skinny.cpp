#include "linalg/skinny.hpp"

#include "linalg/products.hpp"

namespace robustmc::detail {
namespace {

// A tile is 3 x 4 registers: with the operands, that fills the 16 that x86-64 has.
constexpr int kDeep = 3, kWide = 4;
constexpr int kPerRegister = std::max(1, EIGEN_MAX_STATIC_ALIGN_BYTES / 8);

using Register = Eigen::Array<double, kPerRegister, 1>;

EIGEN_ALWAYS_INLINE Register load(const double* address) {
  return Eigen::Map<const Register>(address);
}

// Calls step(0) to step(kCount - 1) with constants, so that arrays of registers stay out of memory.
template <int kCount, class Step>
EIGEN_ALWAYS_INLINE void unrolled(Step step) {
  if constexpr (kCount > 0) {
    unrolled<kCount - 1>(step);
    step(std::integral_constant<int, kCount - 1>());
  }
}

template <int kDirections, int kColumns>
EIGEN_STRONG_INLINE void correlate_tile(const double* u, const double* x, Index m, double* out,
                                        Index out_stride) {
  Register sums[kDirections][kColumns];
  unrolled<kDirections * kColumns>([&](int p) { sums[p / kColumns][p % kColumns].setZero(); });
  const Index whole = m / kPerRegister * kPerRegister;
  for (Index i = 0; i < whole; i += kPerRegister) {
    Register own[kDirections];
    unrolled<kDirections>([&](int d) { own[d] = load(u + d * m + i); });
    unrolled<kColumns>([&](int j) {
      const Register values = load(x + j * m + i);
      unrolled<kDirections>([&](int d) { sums[d][j] += own[d] * values; });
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
[[gnu::flatten]] void correlate_columns(const Mat<double>& u, const double* x, double* out,
                                        Index out_stride) {
  const Index m = u.rows(), k = u.cols();
  Index d = 0;
  for (; d + kDeep <= k; d += kDeep)
    correlate_tile<kDeep, kColumns>(&u(0, d), x, m, out + d, out_stride);
  if (k - d == 2) correlate_tile<2, kColumns>(&u(0, d), x, m, out + d, out_stride);
  if (k - d == 1) correlate_tile<1, kColumns>(&u(0, d), x, m, out + d, out_stride);
}

template <int kColumns>
[[gnu::flatten]] void subtract_columns(const Mat<double>& directions, const double* c,
                                       Index c_stride, const double* x, double* out) {
  const Index m = directions.rows(), k = directions.cols();
  const double* u = directions.data();
  Index i = 0;
  for (; i + kDeep * kPerRegister <= m; i += kDeep * kPerRegister) {
    Register rest[kDeep * kColumns];
    const auto place = [&](int p) { return p / kDeep * m + i + p % kDeep * kPerRegister; };
    unrolled<kDeep * kColumns>([&](int p) { rest[p] = load(x + place(p)); });
    for (Index d = 0; d < k; ++d) {
      Register own[kDeep];
      unrolled<kDeep>([&](int row) { own[row] = load(u + d * m + i + row * kPerRegister); });
      unrolled<kDeep * kColumns>(
          [&](int p) { rest[p] -= own[p % kDeep] * c[d + p / kDeep * c_stride]; });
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

}  // namespace

template <class S>
void skinny_correlate(const Mat<S>& u, const S* x, MatOut<S> out) {
  if constexpr (!kIsComplex<S>) {
    if (u.cols() > 0 && u.cols() <= kMostSkinnyRank) {
      return for_each_tile(out.cols(), [&](auto width, Index j) {
        correlate_columns<width()>(u, x + j * u.rows(), &out(0, j), out.outerStride());
      });
    }
  }
  add_product<S>(out.setZero(), u, Eigen::Map<const Mat<S>>(x, u.rows(), out.cols()),
                 Product::adjoint_left);
}

template <class S>
void skinny_subtract(const Mat<S>& u, MatIn<S> c, const S* x, S* out) {
  const Index m = u.rows();
  if constexpr (!kIsComplex<S>) {
    if (u.cols() > 0 && u.cols() <= kMostSkinnyRank) {
      return for_each_tile(c.cols(), [&](auto width, Index j) {
        subtract_columns<width()>(u, c.col(j).data(), c.outerStride(), x + j * m, out + j * m);
      });
    }
  }
  if (out != x) std::copy_n(x, m * c.cols(), out);
  add_product<S>(Eigen::Map<Mat<S>>(out, m, c.cols()), u, c, Product::plain, -1);
}

template <class S>
double sum_of_squares(const S* x, Index size) {
  // Eigen keeps two partial sums, too few to hide the latency of an addition.
  using Sums = Eigen::Array<double, 8 * kPerRegister, 1>;
  const auto* parts = reinterpret_cast<const double*>(x);
  const Index count = size * (kIsComplex<S> ? 2 : 1);
  Sums sums = Sums::Zero();
  Index i = 0;
  for (; i + sums.size() <= count; i += sums.size())
    sums += Eigen::Map<const Sums>(parts + i).square();
  double sum = sums.sum();
  for (; i < count; ++i) sum += square(parts[i]);
  return sum;
}

#define INSTANTIATE(S)                                                   \
  template double sum_of_squares<S>(const S*, Index);                    \
  template void skinny_correlate<S>(const Mat<S>&, const S*, MatOut<S>); \
  template void skinny_subtract<S>(const Mat<S>&, MatIn<S>, const S*, S*);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace robustmc::detail
