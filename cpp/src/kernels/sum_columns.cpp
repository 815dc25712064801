// Sums of chosen columns. The columns are long and lie anywhere in a table larger than the nearest
// caches, so the sum stays in registers, a stretch of rows at a time.
#include "kernels/target.hpp"

namespace robustmc::detail::ROBUSTMC_TARGET {
namespace {

// As many sums as leave registers for a weight and a load.
constexpr int kMostPacks = 12;

template <int kPacks>
void sum_stretch(const double* table, Index stride, const Index* places, const double* weights,
                 Index count, double* out) {
  constexpr Index lanes = kLanesOf<double>;
  PackOf<double> sums[kPacks];
  unrolled<kPacks>([&](auto k) { sums[k] = splat(0.0); });
  for (Index p = 0; p < count; ++p) {
    const double* column = table + places[p] * stride;
    const PackOf<double> weight = splat(weights ? weights[p] : 1.0);
    unrolled<kPacks>(
        [&](auto k) { sums[k] = pmadd(weight, load_pack(column + k * lanes), sums[k]); });
  }
  unrolled<kPacks>([&](auto k) { store(out + k * lanes, sums[k]); });
}

// The last stretch ends with the table, so it may do a few rows again.
template <int kPacks>
void sum_rest(Panel<const double> table, Index rows, const Index* places, const double* weights,
              Index count, double* out) {
  constexpr Index size = kPacks * kLanesOf<double>;
  if constexpr (kPacks > 1) {
    if (rows <= size - kLanesOf<double>)
      return sum_rest<kPacks - 1>(table, rows, places, weights, count, out);
  }
  const Index first = table.rows - size;
  if (first >= 0)
    return sum_stretch<kPacks>(table.data + first, table.stride, places, weights, count,
                               out + first);
  if constexpr (kPacks > 1) {
    sum_stretch<kPacks - 1>(table.data, table.stride, places, weights, count, out);
    sum_rest<1>(table, 1, places, weights, count, out);
  } else {
    for (Index row = 0; row < table.rows; ++row) {
      double sum = 0;
      for (Index p = 0; p < count; ++p)
        sum += (weights ? weights[p] : 1.0) * table.data[places[p] * table.stride + row];
      out[row] = sum;
    }
  }
}

void sum_columns(Panel<const double> table, const Index* places, const double* weights, Index count,
                 double* out) {
  constexpr Index step = kMostPacks * kLanesOf<double>;
  Index row = 0;
  for (; row + step < table.rows; row += step)
    sum_stretch<kMostPacks>(table.data + row, table.stride, places, weights, count, out + row);
  sum_rest<kMostPacks>(table, table.rows - row, places, weights, count, out);
}

}  // namespace

template <class S>
void enter_sum_columns(Kernels<S>& table) {
  table.sum_columns = sum_columns;
}

template void enter_sum_columns(Kernels<double>&);
template void enter_sum_columns(Kernels<Complex>&);

}  // namespace robustmc::detail::ROBUSTMC_TARGET
