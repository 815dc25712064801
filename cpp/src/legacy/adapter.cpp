#include "legacy/adapter.hpp"

#include <cstring>
#include <utility>

#include "legacy/fields.hpp"
#include "legacy/formats.hpp"
#include "legacy/packing.hpp"
#include "runtime/errors.hpp"
#include "storage/model_arrays.hpp"

namespace robustmc::detail {

template <class S>
struct ModelState {
  FittedModel<S> model;
  std::uint64_t fingerprint;  // of the public fields, as they were handed out
  Annotations annotations;
};

namespace {

// A field whose name begins with the first is the entry that begins with the second, in version 1
// of its component. The first match counts. A field with no match is no longer used.
constexpr std::pair<const char*, const char*> kRenamings[] = {
    {"subspace", "subspace.signals"},
    {"center", "subspace.center"},
    {"feature_scale", "subspace.feature_scale"},
    {"score_unit", "subspace.score_unit"},
    {"categorical", "subspace.categorical"},
    {"ordered", "subspace.ordered"},
    {"origin", "subspace.origin"},
    {"to_subspace", "subspace.to_subspace"},
    {"judge_level", "subspace.scoring_noise_variance"},
    {"judge_", "subspace.scoring_"},
    {"fill_level", "subspace.full_rank_noise_variance"},
    {"fill_", "subspace.full_rank_"},
    {"cutoff_", "cutoff."},
    {"leverage_", "leverage."},
    {"reference_", "reference."},
    {"cells_level", "cells.repair_noise_variance"},
    {"cells_", "cells.repair_"},
    {"cell_model_law_level", "cells.law_noise_variance"},
    {"cell_model_", "cells."},
    {"min_value", "bounds.min_value"},
    {"max_value", "bounds.max_value"},
    {"censoring_", "censoring."},
    {"even_level", "predictor_subspace.isotropic_noise_variance"},
    {"even_", "predictor_subspace.isotropic_"},
    {"filler_mixtures_levels", "predictor_mixture.depths"},
    {"filler_mixtures_", "predictor_mixture."},
    {"filler_covariances_", "predictor_covariance."},
    {"filler_joint_normal_", "predictor_regression.joint_normal_"},
    {"filler_regression_trees_", "predictor_regression.trees_"},
    {"filler_deep_trees_", "predictor_regression.deep_trees_"},
    {"filler_latent_classes_", "predictor_classes."},
    {"filler_sequence_is_trait", "predictor_order.is_trait"},
    {"filler_sequence_fault_limits", "predictor_order.fault_limits"},
    {"filler_sequence_first_", "predictor_order.first_"},
    {"filler_sequence_second_", "predictor_order.second_"},
    {"filler_sequence_sample_", "training."},
    {"filler_sequence_", "ordering."},
    {"filler_sample_rows", "training.features"},
    {"filler_sample_", "training."},
    {"filler_mean", "schema.mean"},
    {"filler_median", "schema.median"},
    {"filler_lowest", "schema.lowest"},
    {"filler_highest", "schema.highest"},
    {"filler_deviation", "schema.deviation"},
    {"filler_count", "schema.count"},
    {"filler_is_integer", "schema.is_integer"},
    {"filler_schema_", "schema."},
    {"filler_calibration", "calibration.pooled"},
    {"filler_feature_calibration_starts", "calibration.starts"},
    {"filler_feature_calibration", "calibration.values"},
    {"filler_validation_", "validation."},
    {"filler_draw_rule_", "draws."},
    {"filler_relations", "draws.relations"},
    {"filler_", "filling."},
};

// Version 2 of these components has only added arrays.
constexpr const char* kAddingVersions[] = {"validation.version", "censoring.version",
                                           "predictor_order.version"};

// The fields hold these in another form.
constexpr const char* kRecastEntries[] = {"filling.fill_weights", "filling.spread_weights",
                                          "draws.log_weights",    "draws.ratios",
                                          "draws.variances",      "ordering.seasons"};

std::string entry_of(const std::string& field) {
  for (const auto& [from, to] : kRenamings) {
    if (field.rfind(from, 0) == 0) return to + field.substr(std::strlen(from));
  }
  return {};
}

std::string version_entry_of(const std::string& entry) {
  return entry.substr(0, entry.find('.')) + ".version";
}

template <class S>
FittedModel<S> imported(Model<S> model) {
  upgrade_from_format_2(model);
  const bool is_learnt = model.filler.is_learnt();
  auto& sequence = model.filler.sequence;
  Arrays rest;
  if (is_learnt && sequence.sample_columns.empty())
    rest = unpack_arrays(std::exchange(sequence.sample_times, {}));
  Arrays arrays{{"subspace.in_basis", to_array(false)},
                {"predictor_subspace.isotropic_whitening", to_array(std::vector<double>())},
                {"filling.predictors", to_array(is_learnt ? released_predictors() : Names())},
                {"filling.forecasts", to_array(is_learnt ? released_forecasts(model) : Names())}};
  const bool has_versions = !rest.empty();
  if (is_learnt && !has_versions) arrays["predictor_center.version"] = to_array(Index{1});
  for_each_field(model, [&](const char* name, auto& field) {
    const std::string entry = entry_of(name);
    if (!is_learnt && entry.rfind("predictor_", 0) == 0) return;
    arrays[entry] = to_array(std::move(field));
    if (!has_versions) arrays[version_entry_of(entry)] = to_array(Index{1});
  });
  rest.merge(arrays);
  return from_arrays<S>(std::move(rest));
}

// Gives a table the rows of the forecasts that the fields can hold.
Matrix<double> released_rows(const Matrix<double>& table, const Roster& roster, const Names& names,
                             double absent) {
  if (table.cols == 0) return {};
  return to_matrix<double>(
      Mat<double>::NullaryExpr(length(names), table.cols, [&](Index row, Index i) {
        const Index place = roster.place_of(names[row]);
        return place < 0 ? absent : table(place, i);
      }));
}

// What a component has in version 1 goes to the fields. The rest is the private model's alone,
// except in time order, where it is packed into a field that a learnt model has no use for. Without
// it, a copy of the fields fills growth curves six times as badly, and its 90% intervals cover 73%
// of a meter's gaps.
template <class S>
Model<S> exported(const FittedModel<S>& fitted) {
  Arrays arrays = to_arrays(fitted);
  Arrays recast;
  for (const char* entry : kRecastEntries) recast[entry] = arrays.at(entry);
  Model<S> model;
  for_each_field(model, [&](const char* name, auto& field) {
    const std::string entry = entry_of(name);
    if (!arrays.count(entry)) return;
    const std::string version = version_entry_of(entry);
    const bool only_adds =
        std::count(std::begin(kAddingVersions), std::end(kAddingVersions), version);
    if (std::get<Indices>(arrays.at(version).values).front() <= 1 + only_adds)
      take(arrays, entry, field);
  });
  if (!fitted.filling.is_learnt()) return model;
  const Names names = released_forecasts(model);
  const Roster& roster = fitted.filling.roster;
  auto& filler = model.filler;
  filler.fill_weights = released_rows(filler.fill_weights, roster, names, 0);
  filler.spread_weights = released_rows(filler.spread_weights, roster, names, 0);
  normalize_weights(filler.fill_weights);
  normalize_weights(filler.spread_weights);
  // In release 0.2 these served intervals too, so they must be those that were calibrated.
  filler.weights = to_vector(Vec<double>(as_eigen(filler.spread_weights).rowwise().mean()));
  auto& rule = filler.draw_rule;
  rule.log_weights = released_rows(rule.log_weights, roster, names, -kInfinity);
  rule.ratios = released_rows(rule.ratios, roster, names, 1);
  rule.variances = released_rows(rule.variances, roster, names, 0);
  filler.sequence.seasons = filler.sequence.second.seasons;
  if (fitted.ordering.in_time) {
    arrays.merge(recast);
    filler.sequence.sample_times = pack_arrays(arrays);
  }
  return model;
}

// The predictors may be far larger than a call's other work, so only this many numbers of each of
// their fields count.
constexpr std::size_t kFingerprintedNumbers = 64;

template <class T>
void add_to_hash(std::uint64_t& hash, const T& number, bool) {
  std::uint64_t words[2] = {};
  std::memcpy(words, &number, sizeof number);
  hash = scrambled(hash + words[0]) + words[1];
}
template <class T>
void add_to_hash(std::uint64_t& hash, const std::vector<T>& numbers, bool in_full) {
  add_to_hash(hash, numbers.size(), true);
  const std::size_t stride = in_full ? 1 : 1 + numbers.size() / kFingerprintedNumbers;
  for (std::size_t p = 0; p < numbers.size(); p += stride) add_to_hash(hash, numbers[p], true);
}
template <class T>
void add_to_hash(std::uint64_t& hash, const Matrix<T>& matrix, bool in_full) {
  add_to_hash(hash, matrix.rows, true);
  add_to_hash(hash, matrix.values, in_full);
}

// Of all but the cutoff and the bounds, which a program may set.
template <class S>
std::uint64_t fingerprint_of_fields(const Model<S>& model) {
  std::uint64_t hash = 0;
  for_each_field(model, [&](std::string_view name, const auto& field) {
    if (name.rfind("cutoff_", 0) != 0 && name != "min_value" && name != "max_value")
      add_to_hash(hash, field, name.rfind("filler_", 0) != 0);
  });
  return hash;
}

template <class AnyModel>
std::uint64_t fingerprint_of_settings(const AnyModel& model) {
  const auto& [threshold, spread, deviations, dof, precision, tail, flags] = model.cutoff;
  std::uint64_t hash = flags;
  for (const double number : {threshold, spread, deviations, dof, precision, tail})
    add_to_hash(hash, number, true);
  add_to_hash(hash, model.min_value, true);
  add_to_hash(hash, model.max_value, true);
  return hash;
}

template <class S>
bool holds_its_state(const Model<S>& model) {
  return model.state && model.state->fingerprint == fingerprint_of_fields(model);
}

}  // namespace

template <class S>
std::shared_ptr<const FittedModel<S>> opened(const Model<S>& model) {
  if (!holds_its_state(model)) return std::make_shared<FittedModel<S>>(imported(model));
  const FittedModel<S>& held = model.state->model;
  if (fingerprint_of_settings(model) == fingerprint_of_settings(held)) return {model.state, &held};
  const auto set = std::make_shared<FittedModel<S>>(held);
  std::tie(set->cutoff, set->min_value, set->max_value) =
      std::tie(model.cutoff, model.min_value, model.max_value);
  if (!is_sound(set->cutoff)) refuse("the model's threshold is not a valid number");
  for (const Index size : {length(set->min_value), length(set->max_value)}) {
    if (size != 0 && size != set->n_features())
      refuse("the model has ", size, " bounds for its ", set->n_features(), " features");
  }
  return set;
}

template <class S>
Model<S> published(FittedModel<S> fitted, Annotations annotations) {
  Model<S> model = exported(fitted);
  model.state = std::make_shared<ModelState<S>>(
      ModelState<S>{std::move(fitted), fingerprint_of_fields(model), std::move(annotations)});
  return model;
}

template <class S>
Annotations annotations_of(const Model<S>& model) {
  return model.state ? model.state->annotations : Annotations{};
}

template <class S>
FittedModel<S> model_of_any_format(Arrays entries) {
  const auto is_of_component = [](const auto& entry) {
    return entry.first.find('.') != std::string::npos;
  };
  if (std::any_of(entries.begin(), entries.end(), is_of_component))
    return from_arrays<S>(std::move(entries));
  return imported(read_released_fields<S>(std::move(entries)));
}

#define INSTANTIATE(S)                                                       \
  template std::shared_ptr<const FittedModel<S>> opened<S>(const Model<S>&); \
  template Model<S> published<S>(FittedModel<S>, Annotations);               \
  template Annotations annotations_of<S>(const Model<S>&);                   \
  template FittedModel<S> model_of_any_format<S>(Arrays);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
