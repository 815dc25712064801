// Products with a tile of a residual that is kept in single precision.
//
// The operands are in the cache already, so nothing is packed. The residual is updated, masked and
// measured while its entries are still in registers.
#include "kernels/target.hpp"

namespace robustmc::detail::ROBUSTMC_TARGET {
namespace {

using Floats = PackOf<float>;
constexpr Index kFloats = kLanesOf<float>;

// Calls use(row, column, those entries of a b) for kRegisters x kTile registers at a time. The rows
// of `a` stay in the first cache while the columns pass.
template <int kRegisters, class Use>
EIGEN_ALWAYS_INLINE void multiply_rows(Panel<const float> a, Panel<const float> b, Index row,
                                       Use use) {
  for (Index col = 0; col < b.cols; col += kTile) {
    Floats sums[kRegisters * kTile];
    unrolled<kRegisters * kTile>([&](int p) { sums[p] = splat(0.0f); });
    const float *left = a.data + row, *right = b.data + col * b.stride;
    for (Index d = 0; d < a.cols; ++d, left += a.stride, ++right) {
      Floats rows[kRegisters];
      unrolled<kRegisters>([&](int r) { rows[r] = load_pack(left + r * kFloats); });
      unrolled<kTile>([&](int j) {
        const Floats factor = splat(right[j * b.stride]);
        unrolled<kRegisters>([&](int r) {
          sums[j * kRegisters + r] = pmadd(rows[r], factor, sums[j * kRegisters + r]);
        });
      });
    }
    unrolled<kRegisters * kTile>(
        [&](int p) { use(row + p % kRegisters * kFloats, col + p / kRegisters, sums[p]); });
  }
}

template <class Use>
EIGEN_ALWAYS_INLINE void multiply_tile(Panel<const float> a, Panel<const float> b, Use use) {
  Index row = 0;
  for (; row + 3 * kFloats <= a.rows; row += 3 * kFloats) multiply_rows<3>(a, b, row, use);
  if (a.rows - row == 2 * kFloats) return multiply_rows<2>(a, b, row, use);
  for (; row < a.rows; row += kFloats) multiply_rows<1>(a, b, row, use);
}

[[gnu::flatten]] void add_single_product(Panel<float> out, Panel<const float> a,
                                         Panel<const float> b) {
  multiply_tile(a, b, [out](Index row, Index col, Floats sum) {
    float* place = out.data + row + col * out.stride;
    store(place, padd(load_pack(place), sum));
  });
}

[[gnu::flatten]] void update_residual(float* residual, Panel<const float> a, Panel<const float> b,
                                      float* masked, float* squares) {
  // The registers take the columns in turn, which the processor would not foresee.
  for (Index place = 0; place < a.rows * b.cols; place += 2 * kSingleTile)
    Eigen::internal::prefetch(residual + place);
  multiply_tile(a, b, [=](Index row, Index col, Floats sum) {
    const Index place = row + col * a.rows;
    const Floats rest = psub(load_pack(residual + place), sum);
    const Floats seen = pselect(pcmp_eq(rest, rest), rest, splat(0.0f));
    store(residual + place, rest);
    store(masked + place, seen);
    float* partial = squares + col * kSingleTile;
    store(partial, pmadd(seen, seen, load_pack(partial)));
  });
}

}  // namespace

template <class S>
void enter_single_tiles(Kernels<S>& table) {
  table.add_single_product = add_single_product;
  table.update_residual = update_residual;
}

template void enter_single_tiles(Kernels<double>&);
template void enter_single_tiles(Kernels<Complex>&);

}  // namespace robustmc::detail::ROBUSTMC_TARGET
