#include "impute/weights.hpp"

#include "linalg/products.hpp"

namespace robustmc::detail {
namespace {

// Weight is moved between each pair of predictors this many times.
constexpr int kExchanges = 100;
// The sum of the squared weights costs as much as this many cells, which shares the weight out
// among predictors that the cells cannot tell apart.
constexpr double kEvenCells = 10;
// A predictor with less weight than this is not worth evaluating.
constexpr double kLeastWeight = 0.01;
// No cell counts for more than one this many typical errors off, so that a few cannot decide.
constexpr double kMostError = 6;
// A gain counts from this many standard errors, since the weights were chosen on the same cells.
// Among a handful of cells none is so large, so this share of the error counts too.
constexpr double kStandardErrors = 2.5, kLargeGain = 0.5;
// However sure, a gain under this share of the error is none.
constexpr double kLeastGain = 0.01;

}  // namespace

Reals best_weights(const Mat<double>& errors, const Flags& allowed) {
  Indices places;
  for (Index p = 0; p < allowed.size(); ++p) {
    if (allowed[p]) places.push_back(p);
  }
  Mat<double> own = errors(places, Eigen::placeholders::all);
  const Index count = own.rows();
  const double typical = own.rowwise().squaredNorm().minCoeff() / static_cast<double>(own.cols());
  for (Index cell = 0; cell < own.cols(); ++cell) {
    const double size = own.col(cell).cwiseAbs().minCoeff(), most = kMostError * std::sqrt(typical);
    if (size > most) own.col(cell) *= most / size;
  }
  Mat<double> gram = product<double>(own, own, Product::adjoint_right);
  gram.diagonal().array() += kEvenCells * typical + std::numeric_limits<double>::min();

  Vec<double> w = Vec<double>::Constant(count, 1 / static_cast<double>(count));
  for (int round = 0; round < kExchanges; ++round) {
    for (Index a = 0; a < count; ++a) {
      for (Index b = 0; b < a; ++b) {
        const double slope = gram.col(a).dot(w) - gram.col(b).dot(w);
        const double curvature = gram(a, a) + gram(b, b) - 2 * gram(a, b);
        if (!(curvature > 0)) continue;
        const double moved = std::clamp(slope / curvature, -w[b], w[a]);
        w[a] -= moved;
        w[b] += moved;
      }
    }
  }
  Reals weights = Reals::Zero(allowed.size());
  for (Index p = 0; p < count; ++p) weights[places[p]] = w[p] < kLeastWeight ? 0 : w[p];
  return weights / weights.sum();
}

bool is_clearly_better(const Reals& errors, const Reals& others) {
  const Reals gain = others - errors;
  if (gain.sum() < kLeastGain * others.sum()) return false;
  return gain.sum() > kStandardErrors * std::sqrt((gain - gain.mean()).square().sum()) ||
         gain.sum() > kLargeGain * others.sum();
}

}  // namespace robustmc::detail
