#include "impute/schema.hpp"

#include <map>

#include "linalg/statistics.hpp"
#include "model/objective.hpp"
#include "predictors/kinds.hpp"

namespace robustmc::detail {
namespace {

// A scale has at most this many values, each in this many records on average.
constexpr Index kMostScaleValues = 12;
constexpr double kRecordsPerScaleValue = 2;
// A spike holds this share of the values, and this many records.
constexpr double kSpikeShare = 0.05, kSpikeRecords = 4;
// Estimates bend towards an open end from this share of the deviation, or from the lowest value.
constexpr double kKneeShare = 0.1;
// Where zero occurs, the logarithm is shifted by this quantile of the other values.
constexpr double kShiftQuantile = 0.1;

// A feature keeps to its values if the chance of a new one is below this, and they are not too many
// to store.
constexpr double kMostNewValueChance = 0.1;
constexpr Index kMostRecurringValues = 512, kMostFeaturesWithValues = 1024;

// Two neighbouring values have a hole between them if they are this many deviations apart, with so
// many records on either side. A normal feature of that size has none.
constexpr double kLeastHole = 0.4, kRecordsBesideHole = 20;

enum class FeatureKind { constant, scale, count, positive, real };

double lesser(double a, double b) { return std::min(a, b); }
Complex lesser(Complex a, Complex b) {
  return {std::min(a.real(), b.real()), std::min(a.imag(), b.imag())};
}

bool is_whole(double x) {
  // Past 2^40, rounding could not be told from a fraction.
  return std::abs(x) < 0x1p40 && std::abs(x - std::round(x)) <= 4 * kEpsilon * std::abs(x);
}

template <class S>
void set_statistics(std::vector<S> values, double precision, Index i, Filling<S>& filling) {
  const auto count = filling.count[i] = static_cast<double>(values.size());
  if (values.empty()) return;
  S lowest = values[0], negated_highest = -values[0];
  for (const S x : values) {
    lowest = lesser(lowest, x);
    negated_highest = lesser(negated_highest, -x);
  }
  const S middle = filling.median[i] = median_of<S>(as_eigen(values));
  if (fits_to_rounding(abs2(lowest + negated_highest), abs2(middle), precision)) {
    filling.mean[i] = filling.lowest[i] = filling.highest[i] = middle;
    return;
  }
  filling.lowest[i] = lowest;
  filling.highest[i] = -negated_highest;
  const S mean = filling.mean[i] = as_eigen(values).mean();
  filling.deviation[i] = std::sqrt((as_eigen(values).array() - mean).abs2().sum() / count);
}

FeatureKind kind_of(const std::vector<double>& values, double records, Index i,
                    const Filling<double>& filling) {
  if (filling.deviation[i] == 0) return FeatureKind::constant;
  std::vector<double> distinct;
  for (auto x = values.begin(); x != values.end() && length(distinct) <= kMostScaleValues; ++x) {
    if (std::find(distinct.begin(), distinct.end(), *x) == distinct.end()) distinct.push_back(*x);
  }
  if (length(distinct) <= kMostScaleValues &&
      records >= kRecordsPerScaleValue * static_cast<double>(distinct.size()))
    return FeatureKind::scale;
  if (filling.lowest[i] < 0) return FeatureKind::real;
  return filling.is_integer[i] ? FeatureKind::count : FeatureKind::positive;
}

void set_log_scale(const std::vector<double>& values, double lowest, Index i, Schema& schema) {
  if (lowest == 0) {
    std::vector<double> others;
    std::copy_if(values.begin(), values.end(), std::back_inserter(others),
                 [](double x) { return x > 0; });
    schema.log_shift[i] = quantile(std::move(others), kShiftQuantile);
  }
  const Reals logs = (as_eigen(values).array() + schema.log_shift[i]).log();
  schema.log_mean[i] = logs.mean();
  schema.log_deviation[i] = std::sqrt((logs - schema.log_mean[i]).square().mean());
}

// `records_per_value` is below 1 where columns are copies.
void set_kind(const std::vector<double>& values, double records_per_value, Index i,
              Model<double>& model) {
  Filling<double>& filling = model.filler;
  Schema& schema = filling.schema;
  const double unit = model.feature_scale[i], lowest = filling.lowest[i],
               highest = filling.highest[i], records = records_per_value * filling.count[i];
  filling.is_integer[i] =
      std::all_of(values.begin(), values.end(), [&](double x) { return is_whole(x / unit); });
  const FeatureKind kind = kind_of(values, records, i, filling);
  const auto is_closed_at = [&](double end) {
    const auto ties = static_cast<double>(std::count(values.begin(), values.end(), end));
    return kind == FeatureKind::constant || kind == FeatureKind::scale ||
           (ties >= kSpikeShare * filling.count[i] && records_per_value * ties >= kSpikeRecords);
  };
  // An infinite bound opens its end, a negative one lifts the rule of signs, and one that shuts out
  // all that was seen opens the other end.
  const double least = bound_of(model.min_value, i) * unit;
  const double most = bound_of(model.max_value, i) * unit;
  if (is_closed_at(highest) && most != kInfinity && !(least > highest)) schema.upper[i] = highest;
  if (least == -kInfinity || (least < 0 && lowest >= 0) ||
      (most < lowest && !(most > 0 && kind == FeatureKind::positive)))
    return;
  if (is_closed_at(lowest)) {
    schema.lower[i] = lowest;
  } else if (kind == FeatureKind::count) {
    schema.lower[i] = std::min(lowest, unit);
  } else if (kind == FeatureKind::positive) {
    schema.lower[i] = 0;
    schema.knee[i] = std::min(lowest, kKneeShare * filling.deviation[i]);
  }
  if (kind != FeatureKind::constant && (lowest > 0 || (lowest == 0 && kind != FeatureKind::scale)))
    set_log_scale(values, lowest, i, schema);
}

// `values` ascend, here and below. The chance of a new value is the share of the records whose
// value occurs once (Good 1953).
std::vector<double> values_kept_to(const std::vector<double>& values, double records_per_value) {
  std::vector<double> distinct;
  double once = 0;
  for (auto first = values.begin(), last = first; first < values.end(); first = last) {
    last = std::upper_bound(first, values.end(), *first);
    distinct.push_back(*first);
    if (static_cast<double>(last - first) * records_per_value < 1.5)
      once += static_cast<double>(last - first);
    if (length(distinct) > kMostRecurringValues) return {};
  }
  return once < kMostNewValueChance * static_cast<double>(values.size()) ? distinct
                                                                         : std::vector<double>{};
}

std::vector<double> holes_among(const std::vector<double>& values, double records_per_value,
                                double deviation) {
  const auto beside = static_cast<Index>(kRecordsBesideHole / records_per_value);
  std::vector<double> ends;
  for (Index p = beside; p <= length(values) - beside; ++p) {
    if (values[p] - values[p - 1] > kLeastHole * deviation)
      ends.insert(ends.end(), {values[p - 1], values[p]});
  }
  return ends;
}

void join(const std::vector<std::vector<double>>& lists, Indices& starts,
          std::vector<double>& all) {
  starts = {0};
  for (const std::vector<double>& list : lists) {
    all.insert(all.end(), list.begin(), list.end());
    starts.push_back(length(all));
  }
}

// Finds the levels of each category.
template <class S>
void describe_categories(const std::vector<std::vector<S>>& values, TrainingSample<S>& sample,
                         Model<S>& model) {
  Schema& schema = model.filler.schema;
  const auto is_among = [](const Indices& features, Index i) {
    return std::binary_search(features.begin(), features.end(), i);
  };
  schema.level_starts = {0};
  for (Index i = 0; i < sample.rows; ++i) {
    std::map<double, double> counts;
    if (is_among(model.categorical, i) && !values[i].empty()) {
      sample.categories.push_back(i);
      for (const S code : values[i]) counts[real(code)] += 1;
      model.filler.count[i] = static_cast<double>(values[i].size());
    }
    for (const auto [code, count] : counts) {
      schema.level_codes.push_back(code);
      schema.level_shares.push_back(count / model.filler.count[i]);
    }
    schema.level_starts.push_back(length(schema.level_codes));
    schema.is_ordered.push_back(is_among(model.ordered, i));
  }
}

}  // namespace

template <class S>
void describe_features(ThreadPool& pool, TrainingSample<S>& sample, Model<S>& model) {
  Filling<S>& filling = model.filler;
  const Index m = sample.rows;
  filling.mean = filling.median = filling.lowest = filling.highest = std::vector<S>(m);
  filling.is_integer.assign(m, false);
  const std::vector<double> zeros = filling.deviation = filling.count = std::vector<double>(m);
  filling.schema = {std::vector<double>(m, -kInfinity),
                    std::vector<double>(m, kInfinity),
                    zeros,
                    zeros,
                    zeros,
                    zeros};
  const std::vector<std::vector<S>> values = sample.by_feature();
  const double records_per_value =
      static_cast<double>(sample.records.size()) / static_cast<double>(sample.cols());
  if (!model.categorical.empty()) describe_categories(values, sample, model);
  const Kinds kinds(filling);
  std::vector<std::vector<double>> kept_to(m), holes(m);
  pool.for_each(m, [&](Index i, int) {
    if (kinds.is_category(i)) return;
    set_statistics(values[i], model.cutoff.precision, i, filling);
    if constexpr (!kIsComplex<S>) {
      if (!values[i].empty()) set_kind(values[i], records_per_value, i, model);
      if (m > kMostFeaturesWithValues || model.cutoff.is_exact() || filling.deviation[i] == 0)
        return;
      std::vector<double> sorted = values[i];
      std::sort(sorted.begin(), sorted.end());
      kept_to[i] = values_kept_to(sorted, records_per_value);
      if (kept_to[i].empty())
        holes[i] = holes_among(sorted, records_per_value, filling.deviation[i]);
    }
  });
  join(kept_to, filling.schema.value_starts, filling.schema.values);
  join(holes, filling.schema.hole_starts, filling.schema.holes);
  for (Index p = 0; p < length(sample.values); ++p) {
    if (const Index i = sample.features[p]; kinds.is_category(i)) {
      sample.values[p] = kinds.level_of(i, real(sample.values[p]));
    } else if (filling.deviation[i] == 0) {
      sample.values[p] = filling.mean[i];
    }
  }
}

#define INSTANTIATE(S) \
  template void describe_features<S>(ThreadPool&, TrainingSample<S>&, Model<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
