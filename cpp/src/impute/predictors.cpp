#include "impute/predictors.hpp"

namespace robustmc::detail {
namespace {

// The shrunk predictor takes the signal to be this share as strong. A subspace overstates it, by
// what it has fitted of the noise.
constexpr double kShrunkStrength = 0.4;

}  // namespace

std::array<Index, 2> used_depths(const std::vector<double>& weights, Index levels) {
  std::array<Index, 2> depths{0, 0};
  for (Index place = 0; place < 2 * levels; ++place) {
    if (weights[kFirstLevel + place] > 0) depths[place / levels] = place % levels + 1;
  }
  return depths;
}

template <class S>
void read_variables(const Block<S>& block, Index j, const SubspaceFill<S>& fill, Index shared,
                    double* out) {
  std::fill_n(out, block.rows, kNaN);
  block.column(j).for_each_observed([&](Index i, S x) { out[i] = real(x) * block.gain[j]; });
  for (Index d = 0; d < shared; ++d) out[block.rows + d] = real(fill.coefficient(d, j));
}

template <class S>
Predictors<S>::Predictors(const Model<S>& model, const Factors<S>* coordinates)
    : filling_(&model.filler), weights_(model.filler.weights) {
  if (weights_.empty()) {
    weights_.assign(kFirstLevel, 0);
    weights_[kFill] = 1;
  }
  subspaces_[0].emplace(model.judge);
  if (!model.fill.strength.empty()) subspaces_[kFill - kJudge].emplace(model.fill);
  if (!model.even.strength.empty()) subspaces_[kEven - kJudge].emplace(model.even);
  if (weights_[kShrunk] > 0) {
    Factors<S> shrunk = model.filling();
    for (double& strength : shrunk.strength) strength *= kShrunkStrength;
    shrunk.level /= square(kShrunkStrength);
    subspaces_[kShrunk - kJudge].emplace(shrunk);
  }
  const Mixtures& mixtures = model.filler.mixtures;
  if (mixtures.width == 0) return;
  std::array<Index, 2> depths = used_depths(weights_, mixtures.levels);
  depths[0] = std::max<Index>(depths[0], 1);  // for draws
  if (coordinates && mixtures.shared > 0) coordinates_.emplace(*coordinates);
  search_.emplace(mixtures, depths);
  variables_.resize(mixtures.warps.cols);
}

template <class S>
void Predictors<S>::read(const Block<S>& block, bool with_spread) {
  block_ = &block;
  with_spread_ = with_spread;
  if (coordinates_) coordinates_->read(block, false);
  for (auto& own : subspaces_) {
    if (own) own->read(block, with_spread);
  }
}

template <class S>
void Predictors<S>::open(Index j, Index left_out, const Flags* wanted) {
  column_ = j;
  if (!search_) return;
  read_variables(*block_, j, coordinates_ ? *coordinates_ : subspace(kFill),
                 filling_->mixtures.shared, variables_.data());
  search_->predict(variables_.data(), with_spread_, left_out, wanted);
}

template <class S>
S Predictors<S>::mean(Index predictor, Index i) const {
  if (predictor == kMean) return filling_->mean[i];
  if (predictor == kMedian) return filling_->median[i];
  if (predictor < kFirstLevel) return subspace(predictor).mean(i, column_);
  const Forecast own = forecast(predictor, i);
  return Forest(filling_->mixtures)
      .warp(i)
      .expected(own.moments.mean, own.moments.variance, own.scale == Scale::warped);
}

template <class S>
S Predictors<S>::average(Index i) const {
  S sum = 0;
  for (Index predictor = 0; predictor < length(weights_); ++predictor) {
    if (weights_[predictor] > 0) sum += weights_[predictor] * mean(predictor, i);
  }
  return sum;
}

template <class S>
Forecast Predictors<S>::forecast(Index predictor, Index i) const {
  const double weight = weights_[predictor];
  if (predictor < kFirstLevel) {
    const double variance = predictor < kJudge ? square(filling_->deviation[i])
                                               : subspace(predictor).variance(i, column_);
    return {weight, {real(mean(predictor, i)), variance}, Scale::working};
  }
  const Index levels = filling_->mixtures.levels, place = predictor - kFirstLevel;
  const bool warped = place >= levels;
  return {weight, search_->moments(i, warped, place % levels),
          warped ? Scale::warped : Scale::standard};
}

template <class S>
void Predictors<S>::draw(std::uint64_t number, Random& random, S* out) {
  const Index m = block_->rows;
  if (search_) {
    // Only the trees differ as the model is uncertain, so the first level draws for the subspaces.
    Index predictor = length(weights_) - 1;
    for (double left = random.uniform();
         predictor > kFirstLevel && (left -= weights_[predictor]) >= 0;)
      --predictor;
    const Index levels = filling_->mixtures.levels, place = predictor - kFirstLevel;
    std::vector<double> drawn(m, kNaN);
    search_->draw(variables_.data(), place >= levels, number, place % levels, random, drawn.data());
    std::copy(drawn.begin(), drawn.end(), out);
    return;
  }
  SubspaceFill<S>& fill = subspaces_[kFill - kJudge] ? *subspaces_[kFill - kJudge] : judge();
  fill.draw(column_, random);
  for (Index i = 0; i < m; ++i)
    out[i] = fill.drawn(i, filling_->count[i], random, Random(scrambled(number) + i));
}

#define INSTANTIATE(S)          \
  template class Predictors<S>; \
  template void read_variables<S>(const Block<S>&, Index, const SubspaceFill<S>&, Index, double*);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
