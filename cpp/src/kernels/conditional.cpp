// A normal law, given by its precision matrix, conditioned on the observed entries of one sample.
// Only the block of the gaps is factored, and that is small.
#include "kernels/target.hpp"

namespace robustmc::detail::ROBUSTMC_TARGET {
namespace {

// y = P d, on kLanes lanes of y from row `first` on.
template <int kLanes>
EIGEN_ALWAYS_INLINE void multiply_lanes(const double* precision, const Conditional& c,
                                        Index first) {
  using Sums = Eigen::Array<double, kLanes * kTile, 1>;
  Sums sums = Sums::Zero();
  for (Index i = 0; i < c.size; ++i)
    sums += Eigen::Map<const Sums>(precision + i * c.size + first) * c.deviation[i];
  Eigen::Map<Sums>(c.scratch + first) = sums;
}

void condition(const double* mean, const double* precision, const double* x, Conditional& c) {
  const Index size = c.size, g = c.n_gaps;
  double *d = c.deviation, *y = c.scratch, *t = c.scratch + size, *lower = c.root;
  for (Index i = 0; i < size; i += kTile)
    Eigen::Map<Lane<double>>(d + i) = lane_at(x + i) - lane_at(mean + i);
  for (Index a = 0; a < g; ++a) d[c.gaps[a]] = 0;
  Index row = 0;
  for (; row + 4 * kTile <= size; row += 4 * kTile) multiply_lanes<4>(precision, c, row);
  if (size - row == 3 * kTile) multiply_lanes<3>(precision, c, row);
  if (size - row == 2 * kTile) multiply_lanes<2>(precision, c, row);
  if (size - row == kTile) multiply_lanes<1>(precision, c, row);
  Lane<double> sum = Lane<double>::Zero();
  for (Index i = 0; i < size; i += kTile) sum += lane_at(d + i).cwiseProduct(lane_at(y + i));

  // Row by row, with the inverse of each pivot on the diagonal.
  constexpr double kFar = 1e100;
  double distance = sum.sum(), log_det = 0, det = 1;
  for (Index a = 0; a < g; ++a) {
    const double* column = precision + c.gaps[a] * size;
    double* lower_row = lower + a * g;
    double pivot = column[c.gaps[a]], rest = y[c.gaps[a]];
    const double least = pivot * 1e-15;  // where rounding has taken the rest
    for (Index b = 0; b < a; ++b) {
      double value = column[c.gaps[b]];
      for (Index p = 0; p < b; ++p) value -= lower_row[p] * lower[b * g + p];
      value = lower_row[b] = value * lower[b * g + b];
      pivot -= value * value;
      rest -= value * t[b];
    }
    if (!(pivot > least)) pivot = least;
    lower_row[a] = 1 / std::sqrt(pivot);
    t[a] = rest * lower_row[a];
    distance -= t[a] * t[a];
    det *= pivot;
    if (det < kFar && det > 1 / kFar) continue;
    log_det += std::log(det);
    det = 1;
  }
  for (Index a = g - 1; a >= 0; --a) {
    const double value = t[a] * lower[a * g + a];
    d[c.gaps[a]] = -value;
    for (Index b = 0; b < a; ++b) t[b] -= lower[a * g + b] * value;
  }
  c.distance = distance > 0 ? distance : 0;
  c.log_det = log_det + std::log(det);
}

void invert_root(Conditional& c) {
  const Index g = c.n_gaps;
  double* row = c.scratch;
  for (Index a = 1; a < g; ++a) {
    double* root_row = c.root + a * g;
    for (Index b = 0; b < a; ++b) row[b] = 0;
    for (Index p = 0; p < a; ++p) {
      for (Index b = 0; b <= p; ++b) row[b] += root_row[p] * c.root[p * g + b];
    }
    for (Index b = 0; b < a; ++b) root_row[b] = -row[b] * root_row[a];
  }
}

}  // namespace

template <class S>
void enter_conditional(Kernels<S>& table) {
  table.condition = condition;
  table.invert_root = invert_root;
}

template void enter_conditional(Kernels<double>&);
template void enter_conditional(Kernels<Complex>&);

}  // namespace robustmc::detail::ROBUSTMC_TARGET
