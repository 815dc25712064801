#include "stream/watch.hpp"

#include "detect/cutoff.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail::stream {
namespace {

constexpr Index kRingSamples = 256;
// A regime is sought among so many samples, or so many for each term if that is more, once this
// share of them lie apart. It must leave them this share of their distance.
constexpr Index kLeastEvidence = 48, kEvidencePerTerm = 8;
constexpr double kApartShare = 0.7, kRegimeGain = 0.5;
// The logarithm of the typical distance moves by so much for each sample, and not far below 1.
constexpr double kTypicalStep = 0.01, kLeastTypical = 0.3;
// Rounding errors differ more between samples than noise does.
constexpr double kSpreadOfRounding = 1;

}  // namespace

Watch::Watch(const Mat<double>& x, const FreshFit& fit, Reals origin, bool is_centered,
             std::optional<double> half_life)
    : origin_(std::move(origin)),
      is_centered_(is_centered),
      half_life_(half_life.value_or(0)),
      latest_(Mat<double>::Zero(x.rows(), kRingSamples)),
      were_apart_(kRingSamples) {
  adopt(subspace_of(x, fit), fit.cutoff);
}

FadingSubspace Watch::subspace_of(const Mat<double>& x, const FreshFit& fit) const {
  Indices clean;
  for (Index j = 0; j < x.cols(); ++j) {
    if (fit.is_clean[j]) clean.push_back(j);
  }
  return {x(Eigen::placeholders::all, clean).colwise() - origin_.matrix(),
          fit.coefficients(Eigen::placeholders::all, clean), is_centered_,
          half_life_ > 0 ? std::optional(half_life_) : std::nullopt};
}

void Watch::adopt(FadingSubspace subspace, const Cutoff& cutoff) {
  subspace_ = std::move(subspace);
  cutoff_ = cutoff;
  if (cutoff.is_exact()) cutoff_.spread = kSpreadOfRounding;
  typical_ = 1;
  std::fill(were_apart_.begin(), were_apart_.end(), 0);
}

Projection Watch::project(const Reals& x, Guess& guess) const {
  Projection found = subspace_.project(x.head(origin_.size()) - origin_, guess);
  guess.means += origin_;
  return found;
}

double Watch::score(const Projection& projection) const {
  return projection.distance / (typical_ * cutoff_.tail * allowance(cutoff_, projection.dof));
}

Index Watch::evidence() const {
  return std::clamp(kEvidencePerTerm * (subspace_.rank() + 1), kLeastEvidence, kRingSamples);
}

bool Watch::restart(Index count, bool must_gain, const Refit& refit) {
  Mat<double> x(latest_.rows(), count);
  for (Index j = 0; j < count; ++j) x.col(j) = latest_.col((seen_ - count + j) % kRingSamples);
  FreshFit fit;
  try {
    fit = refit(x);
  } catch (const std::invalid_argument&) {  // they are too few to fit
    return false;
  }
  if (2 * fit.is_clean.count() < count) return false;
  FadingSubspace fresh = subspace_of(x, fit);
  std::vector<double> gains;
  Guess guess;
  for (const Reals sample : x.colwise()) {
    const auto misses = [&](const FadingSubspace& under) {
      under.project(sample - origin_, guess);
      return sample.isNaN().select(0, (sample - origin_ - guess.means).square()).sum() +
             square(kEpsilon);
    };
    gains.push_back(misses(fresh) / misses(subspace_));
  }
  if (median(std::move(gains)) > (must_gain ? square(kRegimeGain) : 1 / square(kRegimeGain)))
    return false;
  adopt(std::move(fresh), fit.cutoff);
  return true;
}

bool Watch::observe(const Reals& x, const Projection& projection, bool is_clean,
                    const Refit& refit) {
  if (std::isnan(projection.distance)) return false;
  were_apart_[seen_ % kRingSamples] = score(projection) > 1;
  latest_.col(seen_++ % kRingSamples) = x.head(origin_.size());
  typical_ =
      std::max(kLeastTypical,
               typical_ * std::exp(projection.distance > typical_ ? kTypicalStep : -kTypicalStep));
  if (is_clean) subspace_.learn(x.head(origin_.size()) - origin_, projection);
  if (!refit) return false;
  // The first few samples of a regime may not show all its directions.
  if (seen_ == settles_at_) restart(kRingSamples, false, refit);
  const Index count = evidence();
  if (seen_ - tried_at_ < count) return false;
  double apart = 0;
  for (Index j = seen_ - count; j < seen_; ++j) apart += were_apart_[j % kRingSamples];
  // Once they are enough, it waits until the oldest is one of them.
  if (apart < kApartShare * static_cast<double>(count) ||
      !were_apart_[(seen_ - count) % kRingSamples])
    return false;
  tried_at_ = seen_;
  if (!restart(count, true, refit)) return false;
  settles_at_ = seen_ + kRingSamples;
  return true;
}

void Watch::archive(const Archive& own, Index features) {
  archive_array(own, "origin", origin_, features);
  own("is_centered", is_centered_);
  own.finite("half_life", half_life_);
  subspace_.archive(own.part("subspace"), features);
  own.finite("spread", cutoff_.spread);
  own.finite("deviations", cutoff_.deviations);
  own.finite("tail", cutoff_.tail);
  own.finite("typical", typical_);
  archive_array(own, "latest", latest_, features, kRingSamples);
  own("were_apart", were_apart_);
  own("seen", seen_);
  own("tried_at", tried_at_);
  own("settles_at", settles_at_);
  own.require(length(were_apart_) == kRingSamples && tried_at_ >= 0 && seen_ >= tried_at_ &&
              (settles_at_ < 0 || settles_at_ >= kRingSamples) && typical_ > 0);
}

}  // namespace robustmc::detail::stream
