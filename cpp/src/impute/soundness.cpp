#include "impute/soundness.hpp"

#include "impute/ensemble.hpp"

namespace robustmc::detail {
namespace {

template <class S>
bool has_sound_levels(const Model<S>& model) {
  const Filling<S>& filling = model.filler;
  const Schema& schema = filling.schema;
  const Index m = length(model.feature_scale);
  if (schema.level_codes.empty()) return true;
  if (!are_starts(schema.level_starts, m, length(schema.level_codes)) ||
      schema.level_shares.size() != schema.level_codes.size() || length(schema.is_ordered) != m ||
      length(filling.sharpening) != m)
    return false;
  for (Index i = 0; i < m; ++i) {
    if (Kinds(filling).is_category(i) &&
        !(std::isnan(model.feature_scale[i]) && filling.deviation[i] == 0))
      return false;
  }
  return true;
}

bool are_weights(const Matrix<double>& weights, Index forecasts, Index features) {
  return has_shape(weights, forecasts, features) && (as_eigen(weights).array() >= 0).all() &&
         (as_eigen(weights).colwise().sum().array() > 0).all();
}

}  // namespace

template <class S>
bool has_sound_filling(const Model<S>& model) {
  const Filling<S>& filling = model.filler;
  const Index m = length(model.feature_scale);
  if (!filling.is_learnt()) {
    if (filling.mixtures.levels != 0 || filling.mixtures.width != 0 ||
        filling.covariances.scales != 0 || filling.covariances.width != 0 ||
        !filling.schema.level_codes.empty() || !filling.regression_trees.starts.empty() ||
        !filling.latent_classes.starts.empty())
      return false;
    const Sequence& sequence = filling.sequence;
    if (!sequence.first.processes.values.empty()) return false;
    if (!filling.is_pending()) return !sequence.is_used();
    const Indices& stamped = sequence.sample_columns;
    if (stamped.empty() == sequence.is_used() || stamped.size() != sequence.sample_times.size() ||
        stamped.size() != sequence.sample_groups.size() || !(sequence.step > 0) ||
        !std::all_of(stamped.begin(), stamped.end(),
                     [&](Index j) { return j >= 0 && j + 1 < length(filling.sample_starts); }))
      return false;
    const auto& listed = filling.sample_rows;
    return are_starts(filling.sample_starts, length(filling.sample_starts) - 1, length(listed)) &&
           !listed.empty() && listed.size() == filling.sample_values.size() &&
           std::all_of(listed.begin(), listed.end(), [&](Index i) { return i >= 0 && i < m; });
  }
  const auto by_feature = [&](const auto&... values) { return ((length(values) == m) && ...); };
  const Schema& schema = filling.schema;
  if (!by_feature(filling.mean, filling.median, filling.lowest, filling.highest, filling.deviation,
                  filling.count, filling.is_integer, schema.lower, schema.upper, schema.knee,
                  schema.log_shift, schema.log_mean, schema.log_deviation) ||
      !has_sound_levels(model))
    return false;
  for (const Predictor<S>* predictor : predictors<S>()) {
    if (!predictor->is_sound(model)) return false;
  }
  const Index forecasts = all_outputs(model).size();
  const DrawRule& rule = filling.draw_rule;
  if (!(schema.value_starts.empty() || are_starts(schema.value_starts, m, length(schema.values))) ||
      !(schema.hole_starts.empty() || are_starts(schema.hole_starts, m, length(schema.holes))) ||
      !(filling.relations.cols == 0 ||
        has_shape(filling.relations, m + 1, filling.relations.cols)) ||
      !(rule.errors.empty() ||
        (by_feature(rule.errors, rule.odds_ratios) && has_shape(rule.ratios, forecasts, m) &&
         has_shape(rule.log_weights, forecasts, m) && has_shape(rule.variances, forecasts, m))))
    return false;
  return !filling.is_pending() && are_weights(filling.fill_weights, forecasts, m) &&
         are_weights(filling.spread_weights, forecasts, m) &&
         are_starts(filling.feature_calibration_starts, m, length(filling.feature_calibration));
}

#define INSTANTIATE(S) template bool has_sound_filling<S>(const Model<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
