#include "storage/model_arrays.hpp"

#include "predictors/registry.hpp"
#include "runtime/errors.hpp"

namespace robustmc::detail {
namespace {

template <class S>
void archive_bounds(const Archive& own, DataModel<S>& model) {
  own("min_value", model.min_value);
  own("max_value", model.max_value);
  for (const Index size : {length(model.min_value), length(model.max_value)})
    own.require(size == 0 || size == model.n_features());
}

// A predictor that a file does not list has no forecasts in that model.
template <class S>
void archive_predictors(const Archive& whole, const Archive& own, FittedModel<S>& model) {
  Predictors<S>& predictors = model.filling.predictors;
  Names names;
  for (const auto& named : predictors) names.push_back(named.name);
  own("predictors", names);
  if (own.is_reading()) {
    for (const auto& named : fresh_predictors<S>()) {
      if (std::count(names.begin(), names.end(), named.name)) predictors.push_back(named);
    }
    if (predictors.size() != names.size())
      refuse("the model has a predictor that this release does not know; upgrade robustmc");
  }
  own.require(model.schema.size() == (predictors.empty() ? 0 : model.n_features()));
  for (const auto& [name, predictor] : predictors)
    predictor->archive(whole.component("predictor_" + name, predictor->version()), model);
  model.filling.roster = Roster(predictors, model);
}

// Stores a table with a row for each forecast. On reading, the rows go from the order of the
// `stored` names to that of the roster, where a forecast that has none gets `absent`.
void archive_by_forecast(const Archive& own, const std::string& name, Matrix<double>& table,
                         const Names& stored, const Roster& roster, double absent) {
  own(name, table);
  if (table.cols == 0) return;
  own.require(table.rows == length(stored));
  Mat<double> rows = Mat<double>::Constant(roster.size(), table.cols, absent);
  for (Index row = 0; row < table.rows; ++row) {
    const Index place = roster.place_of(stored[row]);
    if (place >= 0) rows.row(place) = as_eigen(table).row(row);
  }
  table = to_matrix(rows);
}

bool are_weights(const Matrix<double>& weights, Index features) {
  return weights.cols == features && (as_eigen(weights).array() >= 0).all() &&
         (as_eigen(weights).colwise().sum().array() > 0).all();
}

template <class S>
void archive_filling(const Archive& whole, FittedModel<S>& model) {
  Filling<S>& filling = model.filling;
  const Index m = model.schema.size();
  const Archive own = whole.component("filling", 1);
  own("subspace_only", model.subspace_only);
  own("seed", filling.seed);
  own("corrupt_score", filling.corrupt_score);
  own("consensus", filling.consensus);
  archive_predictors(whole, own, model);
  const Roster& roster = filling.roster;
  own.require(m == 0 || std::min({roster.mean(), roster.median(), roster.subspace()}) >= 0);
  own.require(!(filling.is_pending() && filling.is_learnt()) &&
              (filling.is_pending() || filling.is_learnt() || !model.ordering.is_used()));

  Names forecasts = roster.names;
  own("forecasts", forecasts);
  archive_by_forecast(own, "fill_weights", filling.fill_weights, forecasts, roster, 0);
  archive_by_forecast(own, "spread_weights", filling.spread_weights, forecasts, roster, 0);
  own.require(are_weights(filling.fill_weights, m) && are_weights(filling.spread_weights, m));
  const auto archive_weighing = [&](const Archive& part, Weighing& weighing) {
    archive_by_forecast(part, "fill_weights", weighing.fill_weights, forecasts, roster, 0);
    archive_by_forecast(part, "spread_weights", weighing.spread_weights, forecasts, roster, 0);
    part.require(m > 0 && are_weights(weighing.fill_weights, m) &&
                 are_weights(weighing.spread_weights, m));
    weighing.calibration.archive(part.part("calibration"), m);
  };
  if (whole.is_reading() ? whole.has_component("own_samples") : !filling.of_own.is_empty()) {
    const Archive of_own = whole.component("own_samples", 1);
    archive_weighing(of_own, filling.of_own);
    of_own("error_of_new", filling.validation.error_of_new);
  }
  for (Index number = 0; number < Situation::kCount; ++number) {
    const std::string name = "situation_" + std::to_string(number);
    if (whole.is_reading()
            ? !whole.has_component(name)
            : filling.by_situation.empty() || filling.by_situation[number].is_empty())
      continue;
    filling.by_situation.resize(Situation::kCount);
    archive_weighing(whole.component(name, 1), filling.by_situation[number]);
  }
  own("sharpening", filling.sharpening);
  const Kinds kinds(model.schema);
  own.require(!kinds.has_categories() || length(filling.sharpening) == m);
  for (Index i = 0; i < m; ++i)
    own.require(!kinds.is_category(i) || std::isnan(model.feature_scale[i]));

  const Archive draws = whole.component("draws", 1);
  DrawRule& rule = filling.draw_rule;
  archive_by_forecast(draws, "log_weights", rule.log_weights, forecasts, roster, -kInfinity);
  archive_by_forecast(draws, "ratios", rule.ratios, forecasts, roster, 1);
  archive_by_forecast(draws, "variances", rule.variances, forecasts, roster, 0);
  draws("errors", rule.errors);
  draws("odds_ratios", rule.odds_ratios);
  for (const Index size : {rule.log_weights.cols, rule.ratios.cols, rule.variances.cols,
                           length(rule.errors), length(rule.odds_ratios)})
    draws.require(size == (rule.errors.empty() ? 0 : m));
  draws("relations", filling.relations);
  draws.require(filling.relations.cols == 0 || filling.relations.rows == m + 1);
}

void archive_validation(const Archive& own, Validation& validation, Index features) {
  own("error", validation.error);
  own("baseline", validation.baseline);
  own("cells", validation.cells);
  own("centers_only", validation.centers_only);
  own("share_wrong", validation.share_wrong);
  own("commonest_share_wrong", validation.commonest_share_wrong);
  own("line", validation.line);
  if (own.version() > 1) own("tilt", validation.tilt);
  const auto by_feature = [&](const char* name, std::vector<double>& values) {
    own(name, values);
    own.require(values.empty() || length(values) == features);
  };
  by_feature("errors", validation.errors);
  by_feature("baselines", validation.baselines);
  by_feature("coverages", validation.coverages);
  by_feature("extrapolated", validation.extrapolated);
}

// Each component may be checked against those before it.
template <class S>
void archive_model(const Archive& whole, FittedModel<S>& model) {
  model.archive(whole);
  const Index m = model.n_features();
  archive_bounds(whole.component("bounds", 1), model);
  model.ordering.archive(whole.component("ordering", 1));
  model.schema.archive(whole.component("schema", 1));
  model.filling.training.archive(whole.component("training", 1), m, model.ordering.is_used());
  Indices& numbers = model.filling.training.numbers;
  if (whole.is_reading() ? whole.has_component("training_order") : !numbers.empty()) {
    const Archive own = whole.component("training_order", 1);
    own("numbers", numbers);
    own.require(length(sorted_set(numbers)) == model.filling.training.cols() &&
                length(numbers) == model.filling.training.cols());
  }
  archive_filling(whole, model);
  model.filling.calibration.archive(whole.component("calibration", 1), model.schema.size());
  archive_validation(whole.component("validation", 2), model.filling.validation, m);
  model.censoring.archive(whole.component("censoring", 2), m);
}

}  // namespace

template <class S>
Arrays to_arrays(FittedModel<S> model) {
  Arrays arrays;
  archive_model(Archive::writing(arrays), model);
  return arrays;
}

template <class S>
FittedModel<S> from_arrays(Arrays arrays) {
  FittedModel<S> model;
  archive_model(Archive::reading(arrays), model);
  for (const auto& [name, array] : arrays) {
    const std::size_t dot = name.find('.');
    if (dot != std::string::npos && name.substr(dot) == ".version")
      refuse("this release does not know the model's ", name.substr(0, dot), "; upgrade robustmc");
  }
  return model;
}

#define INSTANTIATE(S)                          \
  template Arrays to_arrays<S>(FittedModel<S>); \
  template FittedModel<S> from_arrays<S>(Arrays);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
