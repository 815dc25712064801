#include "stream/blend.hpp"

#include "impute/stacking.hpp"
#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail::stream {
namespace {

const struct BlendTuning {
  // The errors are those of about so many cells. Equal weights count for so many of them.
  Tunable<double> cells{"stream.cells", 300};
  Tunable<double> prior_cells{"stream.prior_cells", 20};
  // A cell is bad beyond so many deviations, and so many times its feature's far quantile.
  Tunable<double> bad_deviations{"stream.bad_deviations", 5};
  Tunable<double> bad_tails{"stream.bad_tails", 1.8};
} blend_tuning;

constexpr Index kCellsPerStacking = 16;
constexpr double kWorstGuess = 10;
// The far quantile leaves out this share. A quantile's logarithm moves by so much for a miss, and
// stays within this factor of 1.
constexpr double kTailShare = 0.01, kWidthStep = 0.03, kTailStep = 0.1, kWidestFactor = 1e3;
// No error is known better than this, in its feature's deviations.
constexpr double kLeastError = 1e-11;

// Stochastic approximation of the quantile that leaves out this share.
void track(double& quantile, double size, double share, double step) {
  quantile = std::clamp(quantile * std::exp(step * ((size > quantile) - share)), 1 / kWidestFactor,
                        kWidestFactor);
}

}  // namespace

Blend::Blend(Index guesses, Index features, double level)
    : level_(level),
      products_(Mat<double>::Identity(guesses, guesses).reshaped().replicate(1, features)),
      claimed_(Mat<double>::Ones(guesses, features)),
      weights_(claimed_ / static_cast<double>(guesses)),
      counts_(Reals::Zero(features)),
      widths_(Reals::Constant(features, normal_upper_quantile((1 - level) / 2))),
      tails_(Reals::Constant(features, normal_upper_quantile(kTailShare / 2))) {}

// A guess that is less sure than it has been, as far into a gap, gives way to the others.
Blended Blend::of(const std::vector<Guess>& guesses) const {
  const Index m = counts_.size(), count = length(guesses);
  Blended blended{Reals::Zero(m), Reals::Zero(m)};
  Reals total = Reals::Zero(m);
  for (Index e = 0; e < count; ++e) {
    const Reals doubt = guesses[e].variances.head(m) / claimed_.row(e).transpose().array();
    const Reals weights = weights_.row(e).transpose().array() / doubt.max(1);
    blended.means += weights * guesses[e].means.head(m);
    blended.deviations +=
        weights * (doubt * products_.row(e * count + e).transpose().array()).sqrt();
    total += weights;
  }
  blended.means /= total;
  blended.deviations = (blended.deviations / total).max(kLeastError);
  return blended;
}

Reals Blend::limits(const Blended& blended) const {
  // Until some errors have been seen, nothing is known of their size.
  return (counts_ < kCellsPerStacking)
      .select(kInfinity, (blend_tuning.bad_tails() * tails_).max(blend_tuning.bad_deviations()) *
                             blended.deviations);
}

void Blend::learn(const Reals& x, const std::vector<Guess>& guesses, const Blended& blended) {
  const Index count = length(guesses);
  const Reals most = limits(blended);
  Vec<double> errors(count);
  ++learnt_;
  for (Index i = 0; i < counts_.size(); ++i) {
    if (std::isnan(x[i])) continue;
    const double off = std::abs(x[i] - blended.means[i]);
    if (most[i] < kInfinity) {
      track(widths_[i], off / blended.deviations[i], 1 - level_, kWidthStep);
      track(tails_[i], off / blended.deviations[i], kTailShare, kTailStep);
    }
    const double share = 1 / (counts_[i] = std::min(counts_[i] + 1, blend_tuning.cells()));
    for (Index e = 0; e < count; ++e) {
      errors[e] = guesses[e].means[i] - x[i];
      claimed_(e, i) += share * (guesses[e].variances[i] - claimed_(e, i));
    }
    // A bad cell counts as one at the limit, and no guess is further off than a few of those.
    errors *= std::min({1.0, most[i] / off, kWorstGuess * most[i] / errors.cwiseAbs().maxCoeff()});
    Eigen::Map<Mat<double>> products(&products_(0, i), count, count);
    products += share * (errors.lazyProduct(errors.transpose()) - products);
    products.diagonal() = products.diagonal().cwiseMax(square(kLeastError));
    if (count == 1 || (learnt_ + i) % kCellsPerStacking != 0) continue;
    const double ridge = blend_tuning.prior_cells / counts_[i] * products.diagonal().minCoeff();
    weights_.col(i) =
        least_squares_on_simplex(products, ridge,
                                 Vec<double>::Constant(count, 1 / static_cast<double>(count)),
                                 Flags::Ones(count))
            .cwiseMax(0);
  }
}

void Blend::archive(const Archive& own, Index guesses, Index features) {
  own("level", level_);
  own("learnt", learnt_);
  archive_array(own, "products", products_, guesses * guesses, features);
  archive_array(own, "claimed", claimed_, guesses, features);
  archive_array(own, "weights", weights_, guesses, features);
  archive_array(own, "counts", counts_, features);
  archive_array(own, "widths", widths_, features);
  archive_array(own, "tails", tails_, features);
  own.require(level_ > 0 && level_ < 1 && products_.allFinite() && (claimed_.array() > 0).all() &&
              (weights_.colwise().sum().array() > 0).all());
}

}  // namespace robustmc::detail::stream
