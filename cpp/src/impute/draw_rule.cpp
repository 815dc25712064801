#include "impute/draw_rule.hpp"

#include "impute/ensemble.hpp"
#include "impute/predictive_distribution.hpp"
#include "runtime/tunable.hpp"
#include "series/series_model.hpp"

namespace robustmc::detail {
namespace {

const struct DrawRuleTuning {
  // Shrinkage towards the mean over all features, in pseudo-cells: of a feature's variance ratio,
  // and of its log score.
  Tunable<double> pooled_ratio_cells{"draw_rule.pooled_ratio_cells", 60};
  Tunable<double> pooled_score_cells{"draw_rule.pooled_score_cells", 20};
  // The variances of forecasts that are worth drawing from are off by less than this factor.
  Tunable<double> most_spread_ratio{"draw_rule.most_spread_ratio", 4};
  // The variance ratio applies in full up to `like_rehearsed` times the mean rehearsed variance.
  // Above that, as in an empty sample, whatever goes beyond the factor `ratio_of_tails` fades with
  // the variance. Without that, the variance of empty samples is 3% further off.
  Tunable<double> like_rehearsed{"draw_rule.like_rehearsed", 4};
  Tunable<double> ratio_of_tails{"draw_rule.ratio_of_tails", 1.25};
  // Errors with heavy tails have a kurtosis that a few hundred cells understate, and the gaps lie
  // in other samples than those. So its excess is taken this many times. Without it, pooled
  // intervals on real tables cover 2 points less.
  Tunable<double> hidden_kurtosis{"draw_rule.hidden_kurtosis", 12};
  // The standard error of the logarithm of the ratio is at most this.
  Tunable<double> most_ratio_error{"draw_rule.most_ratio_error", 0.7};
  // No cell counts against a forecast by more than this much of the best one's log score.
  Tunable<double> most_score_loss{"draw_rule.most_score_loss", 6};
  // A forecast with less than this share of the best one's weight in every feature is dropped.
  Tunable<double> least_draw_weight{"draw_rule.least_draw_weight", 0.03};
} draw_rule_tuning;

void set_ratios(const Rehearsal<double>& rehearsal, const CellsByFeature& cells, DrawRule& rule) {
  const Index m = length(cells);
  const Reals tested =
      Reals::NullaryExpr(m, [&](Index i) { return static_cast<double>(cells[i].size()); });
  for (Index place = 0; place < rule.ratios.rows; ++place) {
    Reals logs = Reals::Zero(m);
    for (Index i = 0; i < m; ++i) {
      if (cells[i].empty()) continue;
      const double error = winsorized_mean(rehearsal.squared_misses(place, cells[i]).transpose());
      const double variance = winsorized_mean(rehearsal.variances(place, cells[i]).transpose());
      rule.variances(place, i) = variance;
      if (variance > 0 && error >= 0)
        logs[i] = std::log(std::clamp(error / variance, 1 / draw_rule_tuning.most_spread_ratio(),
                                      draw_rule_tuning.most_spread_ratio()));
    }
    const double pooled =
        (logs * tested).sum() / (tested.sum() + draw_rule_tuning.pooled_ratio_cells());
    as_eigen(rule.ratios).row(place) =
        ((logs * tested + pooled * draw_rule_tuning.pooled_ratio_cells()) /
         (tested + draw_rule_tuning.pooled_ratio_cells()))
            .exp();
  }
}

// The log score of each forecast (row) on each cell (column) once its variance is corrected, less
// the cell's best score.
Mat<double> log_scores(const Rehearsal<double>& rehearsal, const DrawRule& rule,
                       const Flags& allowed) {
  const auto log_logistic = [](double z) { return -z - 2 * std::log1p(std::exp(-z)); };
  const double least = std::log(std::numeric_limits<double>::min());
  Mat<double> scores(allowed.size(), rehearsal.size());
  for (Index cell = 0; cell < rehearsal.size(); ++cell) {
    for (Index place = 0; place < allowed.size(); ++place) {
      const double factor = std::sqrt(rule.ratios(place, rehearsal.features[cell]));
      const double z =
          std::sqrt(rehearsal.squared_misses(place, cell) / rehearsal.variances(place, cell)) /
          kLogisticPerDeviation;
      double score = std::log(rehearsal.densities(place, cell));
      if (std::isfinite(z)) score += log_logistic(z / factor) - log_logistic(z) - std::log(factor);
      scores(place, cell) = allowed[place] && score > least ? std::min(score, 0.0) : least;
    }
    scores.col(cell) = (scores.col(cell).array() - scores.col(cell).maxCoeff())
                           .max(-draw_rule_tuning.most_score_loss());
  }
  return scores;
}

// The logarithm of a mean of n squares has a variance of (kurtosis - 1) / n, or 2 / n if they are
// those of normal values.
double error_of_log_ratio(const Reals& squares) {
  const double sum = squares.sum(), n = static_cast<double>(squares.size());
  const double spread = sum > 0 && std::isfinite(sum) ? n * (squares / sum).square().sum() - 1 : 2;
  return std::min(draw_rule_tuning.most_ratio_error(),
                  std::sqrt((2 + draw_rule_tuning.hidden_kurtosis * std::max(0.0, spread - 2)) /
                            (n + draw_rule_tuning.pooled_ratio_cells())));
}

// Where a value lies between the two of its feature, from 0 to 1.
double share_of_way(const Schema<double>& schema, Index i, double x) {
  return std::clamp((x - schema.lowest[i]) / (schema.highest[i] - schema.lowest[i]), 0.0, 1.0);
}

double with_odds_times(double ratio, double chance) {
  return ratio * chance / (1 + (ratio - 1) * chance);
}

// Robust forecasts take a rare value for an outlier, and give it too little chance. This finds the
// ratio at which the chances add up to the truths, with one cell of each value as a prior.
double odds_ratio(const Rehearsal<double>& rehearsal, const FittedModel<double>& model, Index i,
                  const Indices& cells) {
  const Schema<double>& schema = model.schema;
  constexpr int kHalvings = 30;
  constexpr double kMostLogRatio = 3;
  std::vector<double> chances{0.5, 0.5};
  double higher = 1;
  for (const Index cell : cells) {
    chances.push_back(share_of_way(
        schema, i, as_eigen(model.filling.fill_weights).col(i).dot(rehearsal.means.col(cell))));
    higher += share_of_way(schema, i, rehearsal.truths[cell]);
  }
  double low = -kMostLogRatio, high = kMostLogRatio;
  for (int step = 0; step < kHalvings; ++step) {
    const double middle = (low + high) / 2;
    double sum = 0;
    for (const double chance : chances) sum += with_odds_times(std::exp(middle), chance);
    (sum < higher ? low : high) = middle;
  }
  return std::exp(low);
}

}  // namespace

double chance_of_higher(const FittedModel<double>& model, Index i, double fill, double error) {
  const Schema<double>& schema = model.schema;
  const double share = share_of_way(schema, i, schema.mean[i]);
  const double standard_error = 1 / std::sqrt(1 + schema.count[i] * share * (1 - share));
  const std::vector<double>& ratios = model.filling.draw_rule.odds_ratios;
  return with_odds_times((ratios.empty() ? 1 : ratios[i]) * std::exp(standard_error * error),
                         share_of_way(schema, i, fill));
}

DrawRule learn_draw_rule(const Rehearsal<double>& rehearsal, const FittedModel<double>& model) {
  const Roster& roster = model.filling.roster;
  const Flags heeds_categories = roster.gives_chances && !roster.by_feature;
  const Flags allowed =
      model.subspace_only ? roster.only(roster.subspace()) : Flags(roster.offered && roster.draws);
  const Index count = allowed.size(), m = rehearsal.steps.size();
  if (rehearsal.size() == 0) return {};
  CellsByFeature cells(m);
  Indices unstaged;
  for (Index cell = 0; cell < rehearsal.size(); ++cell) {
    if (!rehearsal.staged[cell])
      cells[rehearsal.features[cell]].push_back(unstaged.emplace_back(cell));
  }
  if (unstaged.empty()) return {};
  DrawRule rule{
      {count, m}, {count, m}, {count, m}, std::vector<double>(m), std::vector<double>(m, 1)};
  set_ratios(rehearsal, cells, rule);
  const Mat<double> scores = log_scores(rehearsal, rule, allowed);
  const Reals pooled = scores(Eigen::placeholders::all, unstaged).rowwise().mean();
  auto log_weights = as_eigen(rule.log_weights);
  for (Index i = 0; i < m; ++i) {
    const Mat<double> own = scores(Eigen::placeholders::all, cells[i]);
    // Only a path keeps a meter from falling.
    const Flags fitting = shared_by<SeriesModel>(model.filling.predictors).has_meter(i)
                              ? Flags(allowed && roster.by_order)
                              : allowed;
    const Reals total = fitting.select(
        own.rowwise().sum().array() + draw_rule_tuning.pooled_score_cells() * pooled, -kInfinity);
    Index best = 0;
    total.maxCoeff(&best);
    // The variance of each one's total loss to the best, which is taken to be normal.
    const Mat<double> losses = own.rowwise() - own.row(best);
    const Reals variance = 1 + losses.rowwise().squaredNorm().array() -
                           losses.rowwise().sum().array().square() /
                               static_cast<double>(std::max<Index>(1, own.cols()));
    log_weights.col(i) = -(total[best] - total).square() / (2 * variance);
    // A forecast that ignores the categories would erase their effects, so it must clearly win.
    if (heeds_categories.select(log_weights.col(i), -kInfinity).maxCoeff() > -kClearLead)
      log_weights.col(i) = heeds_categories.select(log_weights.col(i), -kInfinity);
    if (recurring_values(model.schema, i).size() == 2)
      rule.odds_ratios[i] = odds_ratio(rehearsal, model, i, cells[i]);
    rule.errors[i] = error_of_log_ratio(
        (rehearsal.means(best, cells[i]).transpose() - rehearsal.truths(cells[i]))
            .array()
            .square());
  }
  for (auto of_forecast : log_weights.rowwise()) {
    if (of_forecast.maxCoeff() < std::log(draw_rule_tuning.least_draw_weight()))
      of_forecast.setConstant(-kInfinity);
  }
  return rule;
}

double spread_factor(const DrawRule& rule, Index forecast, Index i, double variance, double error) {
  if (rule.errors.empty() || !(variance > 0)) return 1;
  const double ratio = rule.ratios(forecast, i) * std::exp(rule.errors[i] * error);
  const double like =
      std::min(1.0, draw_rule_tuning.like_rehearsed() * rule.variances(forecast, i) / variance);
  const double of_tails =
      std::clamp(ratio, 1 / draw_rule_tuning.ratio_of_tails(), draw_rule_tuning.ratio_of_tails());
  return std::sqrt(of_tails + like * (ratio - of_tails));
}

}  // namespace robustmc::detail
