#include "impute/soundness.hpp"

#include "impute/ensemble.hpp"

namespace robustmc::detail {
namespace {

template <class Integer>
bool are_starts(const std::vector<Integer>& starts, Index total) {
  return starts.size() > 1 && starts[0] == 0 && std::is_sorted(starts.begin(), starts.end()) &&
         starts.back() == total;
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
        filling.covariances.scales != 0 || filling.covariances.width != 0)
      return false;
    if (!filling.is_pending()) return true;
    const auto& listed = filling.sample_rows;
    return are_starts(filling.sample_starts, length(listed)) && !listed.empty() &&
           listed.size() == filling.sample_values.size() &&
           std::all_of(listed.begin(), listed.end(), [&](Index i) { return i >= 0 && i < m; });
  }
  const auto by_feature = [&](const auto&... values) { return ((length(values) == m) && ...); };
  const Schema& schema = filling.schema;
  for (const Predictor<S>* predictor : predictors<S>()) {
    if (!predictor->is_sound(model)) return false;
  }
  const Index forecasts = all_outputs(model).size();
  return !filling.is_pending() &&
         by_feature(filling.mean, filling.median, filling.lowest, filling.highest,
                    filling.deviation, filling.count, filling.is_integer, schema.lower,
                    schema.upper, schema.knee, schema.log_shift, schema.log_mean,
                    schema.log_deviation) &&
         are_weights(filling.fill_weights, forecasts, m) &&
         are_weights(filling.spread_weights, forecasts, m) &&
         length(filling.feature_calibration_starts) == m + 1 &&
         are_starts(filling.feature_calibration_starts, length(filling.feature_calibration));
}

#define INSTANTIATE(S) template bool has_sound_filling<S>(const Model<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
