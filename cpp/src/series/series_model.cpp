#include "series/series_model.hpp"

#include "runtime/tunable.hpp"
#include "series/faults.hpp"
#include "series/meters.hpp"
#include "series/seasons.hpp"

namespace robustmc::detail {
namespace {

const struct SeriesTuning {
  Tunable<Index> long_order{"series.long_order", 6};
  Tunable<Index> short_order{"series.short_order", 2};
  // A feature is a trait if it has one value in this share of the groups that have it twice, and
  // they repeat it so often in all.
  Tunable<double> trait_share{"series.trait_share", 0.98};
  Tunable<double> least_trait_repeats{"series.least_trait_repeats", 6};
} series_tuning;

struct GroupValue {
  double only = kNaN;  // NaN if there are several, or none
  Index count = 0;
};

GroupValue value_in(const Series& series, Index i, Index group) {
  GroupValue value;
  for (Index t = series.starts[group]; t < series.starts[group + 1]; ++t) {
    const double x = series.values(i, t);
    if (!std::isnan(x)) value.only = value.count++ == 0 || x == value.only ? x : kNaN;
  }
  return value;
}

bool is_trait(const Series& series, Index i) {
  double telling = 0, constant = 0, repeats = 0;
  for (Index group = 0; group < series.groups(); ++group) {
    const GroupValue value = value_in(series, i, group);
    if (value.count < 2) continue;
    telling += 1;
    constant += !std::isnan(value.only);
    repeats += static_cast<double>(value.count - 1);
  }
  return repeats >= series_tuning.least_trait_repeats() &&
         constant >= series_tuning.trait_share() * telling;
}

}  // namespace

SeriesModel learn_series_model(ThreadPool& pool, const Schema<double>& schema,
                               const Ordering& ordering, Series series, std::uint64_t seed,
                               const SeriesModel* like) {
  SeriesModel model;
  for (Index i = 0; i < series.values.rows(); ++i)
    model.is_trait.push_back(ordering.in_groups && is_trait(series, i));
  if (series_features(Kinds(schema)).empty()) return model;

  // Groups differ in size by factors, which logarithms turn into offsets.
  Dynamics first, second;
  first.logarithmic = ordering.in_groups;
  // The course too: on the plain scale, an island would grow by as much as a continent.
  first.has_course = ordering.in_groups && ordering.in_time;
  model.first = learn_dynamics(pool, schema, series, first);
  learn_fault_limits(pool, schema, series, model);
  if (ordering.repairs) {
    remove_faults(pool, schema, ordering, model, series);
    model.first = learn_dynamics(pool, schema, series, first);
    learn_fault_limits(pool, schema, series, model);
  }
  if (ordering.in_time) {
    for (Index i = 0; i < series.values.rows(); ++i)
      model.is_meter.push_back(like ? like->has_meter(i)
                                    : Kinds(schema).is_varying_number(i) && is_meter(series, i));
    model.anchors = learn_anchors(pool, schema, series, first.logarithmic);
    Series scaled = series;
    scaled.values = scaled_values(second, schema, series);
    const Mat<double> lines = interpolated(scaled);
    second.seasons = like ? like->second.seasons : ordering.seasons;
    if (second.seasons.empty() && !like)
      second.seasons = find_seasons(pool, series, lines.array().isNaN().select(0, lines));
    if (!second.seasons.empty())
      second.cycle = learn_cycle(series, scaled.values, second.seasons[0]);
    second.order = series_tuning.short_order();
    model.first.order = series_tuning.long_order();
    model.first = with_autoregression(pool, schema, series, std::move(model.first), seed);
  }
  second.logarithmic = second.seasons.empty() && !first.logarithmic;
  model.second = with_autoregression(pool, schema, series,
                                     learn_dynamics(pool, schema, series, second), seed + 1);
  if (like ? like->third.is_learnt() : second.cycle.scales()) {
    Dynamics third;
    third.cycle = second.cycle;
    third.order = second.order;
    model.third = with_autoregression(pool, schema, series,
                                      learn_dynamics(pool, schema, series, third), seed + 2);
  }
  return model;
}

void SeriesModel::archive(const Archive& own, const Kinds& kinds, const Ordering& ordering) {
  const Index features = ordering.is_used() ? length(series_features(kinds)) : 0;
  own("is_trait", is_trait);
  first.archive(own.part("first"), features);
  second.archive(own.part("second"), features);
  own("fault_limits", fault_limits);
  own.require((!ordering.is_used() || length(is_trait) == kinds.features()) &&
              (features == 0 || has_shape(fault_limits, kFaultLimits, features)));
  if (own.version() < 2) return;
  own("is_meter", is_meter);
  bool has_third = third.is_learnt();
  own("has_third", has_third);
  if (has_third) third.archive(own.part("third"), features);
  anchors.archive(own.part("anchors"), features);
  own.require(
      (is_meter.empty() || length(is_meter) == kinds.features()) && first.cycle.period() == 0 &&
      (second.cycle.period() == 0 || !second.seasons.empty()) &&
      (!has_third || (third.is_periodic() && third.cycle.period() == second.cycle.period())));
}

Traits::Traits(const SeriesModel& model, const Series& series)
    : starts_(series.starts),
      values_(Mat<double>::NullaryExpr(
          series.values.rows(), series.groups(), [&](Index i, Index group) {
            return model.is_trait[i] ? value_in(series, i, group).only : kNaN;
          })) {}

double Traits::of(Index i, Index step) const {
  return values_(i, std::upper_bound(starts_.begin(), starts_.end(), step) - starts_.begin() - 1);
}

}  // namespace robustmc::detail
