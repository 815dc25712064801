#include "bayes/raters.hpp"

#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct RatersTuning {
  // The tails of an honest rater's noise. With normal ones, a group in FilmTrust passes.
  Tunable<double> noise_dof{"raters.noise_dof", 12};
} raters_tuning;

// The mean embedding of a few rare features is far from normal.
constexpr double kPickingDof = 4;

// Turns the logarithms of weights into shares, and returns the logarithm of their sum.
template <class Logs>
double to_shares(Logs& logs) {
  const double most = logs.maxCoeff();
  logs = (logs - most).exp();
  const double sum = logs.sum();
  logs /= sum;
  return most + std::log(sum);
}

void archive_law(const Archive& own, PickingLaw& law) {
  own.finite("center", law.center);
  own.finite("tastes", law.tastes);
  own.finite("whitener", law.whitener);
  own.finite("log_det", law.log_det);
}

}  // namespace

double PickingLaw::log_density(const Vec<double>& mean_embedding, double count) const {
  const Vec<double> apart = mean_embedding.head(size()) - as_eigen(center);
  const Reals variances = as_eigen(tastes).array() + 1 / count;
  const double squares = (as_eigen(whitener).lazyProduct(apart).array().square() / variances).sum();
  return log_student(static_cast<double>(size()), squares, kPickingDof) + log_det -
         variances.log().sum() / 2;
}

double RaterModel::false_share() const {
  return as_eigen(false_shares).sum() + as_eigen(campaign_shares).sum();
}

void RaterModel::weigh(const Entries& entries, RaterEvidence& evidence, double by_factors) const {
  evidence = {};
  evidence.campaigns.setZero(n_campaigns());
  evidence.embedding.resize(embedding.rows);
  entries.sum_columns(embedding, evidence.embedding);
  for (Index p = 0; p < entries.size(); ++p) {
    const Index i = entries.rows[p];
    const double x = entries.values[p];
    // Without the value itself, or a rare feature would vouch for whoever rated it.
    const double apart = counts[i] > 1 ? x - (sums[i] - x) / (counts[i] - 1 + mean_prior) : x;
    evidence.sum += apart;
    evidence.squares += square(apart);
    if (x <= bottom || x >= top) evidence.ends.push_back(2 * i + (x >= top));
  }
  if (!is_learnt() || entries.size() == 0) return;

  const auto count = static_cast<double>(entries.size());
  const double ratio = offset_variance / noise_variance;
  const double left = evidence.squares - square(evidence.sum) * ratio / (1 + count * ratio);
  const double honest_values =
      log_student(count, std::max(0.0, left) / noise_variance, raters_tuning.noise_dof) -
      (count * std::log(noise_variance) + std::log1p(count * ratio)) / 2;
  const Vec<double> mean = evidence.embedding / count;
  const double alike = all_alike.log_density(mean, count),
               popular = by_popularity.log_density(mean, count);
  evidence.pickings << by_taste.log_density(mean, count), alike, popular;
  evidence.pickings += as_eigen(honest_shares).array().log();
  const double honest = std::max(honest_values, by_factors) + to_shares(evidence.pickings);

  const double blind = -as_eigen(entries.values).squaredNorm() / 2, copied = -evidence.squares / 2;
  const double alone = as_eigen(false_shares).sum();
  evidence.kinds << alike + blind, alike + copied, popular + blind, popular + copied;
  evidence.kinds += (as_eigen(false_shares).array() / alone).log();
  evidence.without_targets = to_shares(evidence.kinds) - honest;

  Reals groups(1 + n_campaigns());
  groups << std::log(alone),
      as_eigen(campaign_shares).array().log() + as_eigen(campaign_bases).array();
  for (const Index end : evidence.ends)
    groups.tail(n_campaigns()) += as_eigen(gains).col(end).array();
  const double joint = evidence.without_targets + to_shares(groups), share = false_share();
  evidence.campaigns = groups.tail(n_campaigns());
  evidence.log_ratio = joint - std::log(share);
  evidence.chance = 1 / (1 + std::max(0.5, 1 - share) * std::exp(-joint));
}

void RaterModel::archive(const Archive& own, Index features) {
  own.finite("embedding", embedding);
  own.finite("counts", counts);
  own.finite("sums", sums);
  own.finite("mean_prior", mean_prior);
  own.finite("noise_variance", noise_variance);
  own.finite("offset_variance", offset_variance);
  own("bottom", bottom);
  own("top", top);
  archive_law(own.part("by_taste"), by_taste);
  archive_law(own.part("all_alike"), all_alike);
  archive_law(own.part("by_popularity"), by_popularity);
  own.finite("honest_shares", honest_shares);
  own.finite("false_shares", false_shares);
  own.finite("campaign_shares", campaign_shares);
  own.finite("campaign_bases", campaign_bases);
  own.finite("gains", gains);
  own.require(is_sound(features));
}

bool RaterModel::is_sound(Index features) const {
  const auto is_law = [&](const PickingLaw& law) {
    return law.size() <= embedding.rows && length(law.tastes) == law.size() &&
           has_shape(law.whitener, law.size(), law.size());
  };
  return has_shape(embedding, embedding.rows, features) && length(counts) == features &&
         length(sums) == features && mean_prior > 0 && noise_variance > 0 && offset_variance >= 0 &&
         is_law(by_taste) && is_law(all_alike) && is_law(by_popularity) &&
         length(campaign_bases) == n_campaigns() && has_shape(gains, n_campaigns(), 2 * features) &&
         (!is_learnt() ||
          (length(honest_shares) == kPickings && length(false_shares) == kFalseKinds));
}

}  // namespace robustmc::detail
