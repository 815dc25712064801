// The evidence that a sparse sample is corrupt, from which entries it has as well as their values.
// It is named for its commonest case: raters who are false.
//
// Such a sample has too few values for a residual to convict it. But it also lacks a taste:
//
//                 which features it has                     their values
//   honest        by a taste of its own, or as below        the features' means, an offset, noise
//   false         all alike, or by their popularity         ignore the features, or only add noise
//                                                           to their means
//
// A false rater may also belong to a *campaign*: a group that gives some items, its *targets*, a
// mark at the top or at the bottom of the scale. The shares of all these kinds are learnt by EM.
// The evidence is a log likelihood ratio, which under the model exceeds log(1 / a) for at most the
// share a of the honest (Markov's inequality).
#pragma once

#include "bayes/entries.hpp"
#include "runtime/archive.hpp"

namespace robustmc::detail {

/// How a rater picks features.
enum Picking : Index { kByTaste, kAllAlike, kByPopularity, kPickings };
/// A false rater picks in one of two ways, and has one of two kinds of values.
constexpr Index kFalseKinds = 4;

/// A Student t law of the mean embedding of n features. Whitened, it has the scatter tastes + 1/n.
struct PickingLaw {
  std::vector<double> center, tastes;
  Matrix<double> whitener;
  double log_det = 0;  ///< Of the whitener.

  Index size() const { return length(center); }
  double log_density(const Vec<double>& mean_embedding, double count) const;
  auto fields() { return std::tie(center, tastes, whitener, log_det); }
};

/// What the model says of one rater.
struct RaterEvidence {
  double log_ratio = -kInfinity;       ///< False against honest.
  double without_targets = log_ratio;  ///< The same, if there were no campaign.
  double chance = 0;                   ///< That it is false.
  /// If it is false, the chance of each kind, and of each campaign. If not, that of each picking.
  Eigen::Array<double, kFalseKinds, 1> kinds = decltype(kinds)::Zero();
  Reals campaigns;
  Eigen::Array<double, kPickings, 1> pickings = decltype(pickings)::Zero();

  Vec<double> embedding;  ///< The sum of its features'.
  Indices ends;           ///< Its marks at an end of the scale, as in RaterModel::gains.
  /// Of its values less the features' means.
  double sum = 0, squares = 0;
};

struct RaterModel {
  /// A column for each feature: the log of its popularity, and then its place among the tastes.
  Matrix<double> embedding;
  std::vector<double> counts, sums;  ///< Of each feature's standardised values.
  double mean_prior = 1;  ///< A feature's mean is drawn towards 0 as if by so many entries.
  double noise_variance = 1, offset_variance = 0;  ///< Of an honest rater's.
  double bottom = 0, top = 0;                      ///< Where the two ends of the scale begin.

  PickingLaw by_taste, all_alike, by_popularity;
  std::vector<double> honest_shares;  ///< Of each picking; empty until the laws are learnt.
  std::vector<double> false_shares;   ///< Of each kind, outside any campaign and among all raters.

  /// For each campaign: its share of all raters, and the evidence for one who has no target's mark.
  std::vector<double> campaign_shares, campaign_bases;
  /// A row for each campaign: what each mark adds to that evidence, which is 0 unless it is a
  /// target's. Column 2 i is the bottom of the scale at feature i, and 2 i + 1 the top.
  Matrix<double> gains;

  bool is_learnt() const { return !honest_shares.empty(); }
  Index n_campaigns() const { return length(campaign_shares); }
  /// Of all raters.
  double false_share() const;
  /// `by_factors` is the log density that a factor model gives the values, if there is one. It
  /// speaks for an honest rater wherever offsets do not.
  void weigh(const Entries& entries, RaterEvidence& evidence, double by_factors = -kInfinity) const;

  auto fields() {
    return std::tie(embedding, counts, sums, mean_prior, noise_variance, offset_variance, bottom,
                    top, by_taste, all_alike, by_popularity, honest_shares, false_shares,
                    campaign_shares, campaign_bases, gains);
  }
  void archive(const Archive& own, Index features);
  bool is_sound(Index features) const;
};

}  // namespace robustmc::detail
