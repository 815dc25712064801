#include "stream/fading_dynamics.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail::stream {
namespace {

const struct FadingTuning {
  // A profile is the mean of about so many seasons.
  Tunable<double> profile_seasons{"stream.profile_seasons", 8};
  // A window pulls as if it were at most so many deviations out. Without that, ten rows of -9999
  // spoil the fills of the next thousand.
  Tunable<double> most_pull{"stream.most_pull", 6};
} fading_tuning;

// The start counts for so many windows. It is fitted again after so many, or half a window's size.
constexpr double kStartWindows = 10;
constexpr Index kLeastRefitSteps = 16;
// A variable that stays away drifts no further than so many of its deviations, and its variance
// grows to at most so many times its own. The fitted dynamics may be slightly explosive.
constexpr double kFurthestDrift = 4, kMostVariance = 2;

}  // namespace

FadingDynamics::FadingDynamics(ThreadPool& pool, const DynamicsPlan& plan, const Mat<double>& x,
                               const Indices& starts)
    : plan_(plan),
      moments_(window_moments(pool, x.middleRows(plan.first, plan.width), starts, plan.lags)),
      profiles_(Mat<double>::Zero(plan.width, plan.season)),
      visits_(profiles_) {
  moments_.count = std::min(moments_.count, kStartWindows);
  refit();
}

void FadingDynamics::refit() {
  const Innovation found = Autoregression(plan_.width, plan_.lags).innovation(moments_, plan_.lags);
  slopes_ = -found.of_window.leftCols(plan_.lags * plan_.width);
  intercept_ = found.of_window.lazyProduct(moments_.mean);
  scatter_ = found.scatter;
}

Window FadingDynamics::first_window() const {
  return {moments_.mean, consecutive(window_size()), moments_.covariance};
}

Reals FadingDynamics::profile(Index step) const {
  return plan_.season > 0 ? Reals(profiles_.col(step % plan_.season)) : Reals::Zero(plan_.width);
}

void FadingDynamics::advance(Window& window) const {
  const Index p = plan_.width, past = plan_.lags * p;
  window.means.head(past) = window.means.tail(past).eval();
  window.means.tail(p) = intercept_ + slopes_.lazyProduct(window.means.head(past));
  Indices& unknown = window.unknown;
  unknown.erase(unknown.begin(), std::lower_bound(unknown.begin(), unknown.end(), p));
  for (Index& place : unknown) place -= p;
  const Index kept = length(unknown);
  Mat<double> covariance(kept + p, kept + p);
  covariance.topLeftCorner(kept, kept) = window.covariance.bottomRightCorner(kept, kept);
  covariance.bottomRightCorner(p, p) = scatter_;
  if (kept > 0) {
    const Mat<double> slopes = slopes_(Eigen::placeholders::all, unknown);
    const Mat<double> across = product<double>(slopes, covariance.topLeftCorner(kept, kept));
    covariance.bottomLeftCorner(p, kept) = across;
    covariance.topRightCorner(kept, p) = across.transpose();
    const Mat<double> more = product<double>(across, slopes, Product::adjoint_right);
    covariance.bottomRightCorner(p, p) += (more + more.transpose()) / 2;
  }
  for (const Index place : unknown) {
    if (place < past - p) continue;
    const Index now = place + p, own = kept + now - past;
    const double center = moments_.mean[now], variance = std::max(moments_.covariance(now, now),
                                                                  scatter_(now - past, now - past));
    const double reach =
        std::max(std::abs(window.means[place] - center), kFurthestDrift * std::sqrt(variance));
    window.means[now] = std::clamp(window.means[now], center - reach, center + reach);
    const double factor = std::sqrt(std::min(1.0, kMostVariance * variance / covariance(own, own)));
    covariance.row(own) *= factor;
    covariance.col(own) *= factor;
  }
  for (Index k = 0; k < p; ++k) unknown.push_back(past + k);
  window.covariance = std::move(covariance);
}

void FadingDynamics::guess(const Window& window, const Reals& x, Index step, Guess& guess) const {
  const Index p = plan_.width;
  const auto scatter = window.covariance.bottomRightCorner(p, p);
  auto means = guess.means.segment(plan_.first, p),
       variances = guess.variances.segment(plan_.first, p);
  means = window.means.tail(p).array() + profile(step);
  variances = scatter.diagonal();
  const Reals errors = x.segment(plan_.first, p) - means;
  Indices seen;
  for (Index k = 0; k < p; ++k) {
    if (!std::isnan(errors[k])) seen.push_back(k);
  }
  if (seen.empty()) return;
  Mat<double> half = Mat<double>::Identity(length(seen), length(seen));
  solve_lower<double>(semidefinite_root<double>(Mat<double>(scatter(seen, seen))), half);
  const Vec<double> whitened = half.lazyProduct(Vec<double>(errors(seen)));
  for (Index k = 0, place = 0; k < p; ++k) {
    if (std::isnan(errors[k])) {
      const Vec<double> through = half.lazyProduct(Vec<double>(scatter.col(k)(seen)));
      means[k] += through.dot(whitened);
      variances[k] = std::max(variances[k] - through.squaredNorm(), kEpsilon * variances[k]);
    } else {
      variances[k] = 1 / half.col(place).squaredNorm();
      means[k] += errors[k] - variances[k] * half.col(place++).dot(whitened);
    }
  }
}

// One observed variable after another.
void FadingDynamics::absorb(Window& window, const Reals& x, Index step) const {
  const Index p = plan_.width, older = length(window.unknown) - p;
  const Reals values = x.segment(plan_.first, p) - profile(step);
  Indices left = consecutive(older);
  Vec<double> gain;
  for (Index k = 0; k < p; ++k) {
    const Index own = older + k, place = window.unknown[own];
    if (std::isnan(values[k])) {
      left.push_back(own);
      continue;
    }
    if (const double variance = window.covariance(own, own); variance > kEpsilon * scatter_(k, k)) {
      gain = window.covariance.col(own) / std::sqrt(variance);
      window.means(window.unknown) +=
          gain * ((values[k] - window.means[place]) / std::sqrt(variance));
      window.covariance -= gain.lazyProduct(gain.transpose());
    }
    window.means[place] = values[k];
  }
  window.covariance = window.covariance(left, left).eval();
  for (Index& own : left) own = window.unknown[own];
  window.unknown = std::move(left);
}

void FadingDynamics::learn(const Window& window, const Reals& x, Index step) {
  const auto own = x.segment(plan_.first, plan_.width);
  if (own.isNaN().all()) return;
  if (plan_.season > 0) {
    auto visits = visits_.col(step % plan_.season).array(),
         usual = profiles_.col(step % plan_.season).array();
    const Reals reach =
        fading_tuning.most_pull() * moments_.covariance.diagonal().tail(plan_.width).array().sqrt();
    visits = (visits + (!own.isNaN()).cast<double>()).min(fading_tuning.profile_seasons());
    usual = own.isNaN().select(
        usual,
        usual + (visits > 1).select((own - usual).max(-reach).min(reach), own - usual) / visits);
  }
  const Vec<double> deviation = window.means - moments_.mean;
  const auto variances = moments_.covariance.diagonal().array().max(
      scatter_.diagonal().array().replicate(plan_.lags + 1, 1));
  const double furthest = (deviation.array().square() / variances).maxCoeff();
  moments_.count = faded(1, plan_.half_life) * moments_.count + 1;
  const double share = std::min(1.0, square(fading_tuning.most_pull()) / furthest) / moments_.count;
  moments_.mean += share * deviation;
  moments_.covariance =
      (1 - share) *
      (moments_.covariance + (share * deviation).eval().lazyProduct(deviation.transpose()));
  moments_.covariance(window.unknown, window.unknown) += share * window.covariance;
  if (++learnt_ % std::max(kLeastRefitSteps, window_size() / 2) != 0) return;
  // Those of a variable that stays constant would fade into numbers that are slow to compute with.
  moments_.covariance =
      (moments_.covariance.array().abs() < square(square(kEpsilon))).select(0, moments_.covariance);
  refit();
}

bool FadingDynamics::fits(const Window& window) const {
  const Indices& unknown = window.unknown;
  return unknown == sorted_set(unknown) &&
         (unknown.empty() || (unknown[0] >= 0 && unknown.back() < window_size()));
}

void FadingDynamics::archive(const Archive& own, Index variables) {
  constexpr Index kMostLags = 16;
  own("first", plan_.first);
  own("width", plan_.width);
  own("lags", plan_.lags);
  own.finite("half_life", plan_.half_life);
  own("season", plan_.season);
  own("learnt", learnt_);
  own.finite("count", moments_.count);
  const Index p = plan_.width;
  own.require(p > 0 && p <= variables && plan_.first >= 0 && plan_.first <= variables - p &&
              plan_.lags >= 0 && plan_.lags <= kMostLags && plan_.half_life > 0 &&
              moments_.count > 0);
  archive_array(own, "mean", moments_.mean, window_size());
  archive_array(own, "covariance", moments_.covariance, window_size(), window_size());
  archive_array(own, "slopes", slopes_, p, plan_.lags * p);
  archive_array(own, "scatter", scatter_, p, p);
  archive_array(own, "intercept", intercept_, p);
  archive_array(own, "profiles", profiles_, p, plan_.season);
  archive_array(own, "visits", visits_, p, plan_.season);
}

}  // namespace robustmc::detail::stream
