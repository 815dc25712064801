#include "impute/rehearsal.hpp"

#include "impute/ensemble.hpp"
#include "impute/predictive_distribution.hpp"
#include "impute/rehearsal_gaps.hpp"
#include "impute/rehearsal_runs.hpp"
#include "linalg/statistics.hpp"
#include "series/stretch.hpp"

namespace robustmc::detail {
namespace {

// A density is the probability of the values that round to the truth, so that a forecast gains
// nothing from being narrower than the data's own steps. They are at least this share of the
// feature's deviation.
constexpr double kLeastStep = 1e-5;

// For each feature, the least distance between two of its tested values, if some of them tie.
template <class S>
Reals rounding_steps(const Rehearsal<S>& rehearsal, const Schema<S>& schema) {
  std::vector<std::pair<Index, double>> cells;
  for (Index cell = 0; cell < rehearsal.size(); ++cell)
    cells.emplace_back(rehearsal.features[cell], real(rehearsal.truths[cell]));
  std::sort(cells.begin(), cells.end());
  const Reals deviation = as_eigen(schema.deviation);
  Reals steps = deviation;
  Flags has_ties = Flags::Zero(steps.size());
  for (Index p = 1; p < length(cells); ++p) {
    const auto [i, x] = cells[p];
    if (i != cells[p - 1].first) continue;
    has_ties[i] |= x == cells[p - 1].second;
    if (x > cells[p - 1].second) steps[i] = std::min(steps[i], x - cells[p - 1].second);
  }
  return has_ties.select(steps, 0).max(kLeastStep * deviation);
}

// The `informed` forecasts say how hard it is.
template <class S>
void record_cell(const Ensemble<S>& ensemble, const Flags& offered, const Flags& informed,
                 Index cell, Rehearsal<S>& rehearsal) {
  const Index i = rehearsal.features[cell];
  std::vector<double> spreads;
  for (Index place = 0; place < offered.size(); ++place) {
    if (!offered[place]) continue;
    rehearsal.means(place, cell) = ensemble.mean(place, i);
    const Forecast gap = ensemble.forecast(place, i);
    if (!rehearsal.forecasts.empty()) rehearsal.forecasts[cell * offered.size() + place] = gap;
    if (informed[place]) spreads.push_back(gap.half_width());
    if constexpr (kIsComplex<S>) {
      const double variance = gap.variance + square(rehearsal.steps[i]);
      rehearsal.densities(place, cell) =
          square(rehearsal.steps[i]) / variance *
          std::exp(-abs2(rehearsal.means(place, cell) - rehearsal.truths[cell]) / variance);
    } else {
      const Logistic forecast(gap);
      const double truth = rehearsal.truths[cell], half = rehearsal.steps[i] / 2;
      rehearsal.cdfs(place, cell) = forecast.cdf(truth);
      rehearsal.variances(place, cell) = gap.variance;
      rehearsal.squared_misses(place, cell) = square(gap.scale.forward(truth) - gap.mean);
      rehearsal.densities(place, cell) = forecast.range(truth - half, truth + half).mass();
    }
  }
  rehearsal.spreads[cell] = median(std::move(spreads));
}

template <class S>
void record_chances(const Ensemble<S>& ensemble, const Flags& offered, Index levels,
                    CategoryTrial& trial) {
  trial.chances.setZero(levels, offered.size());
  for (Index place = 0; place < offered.size(); ++place) {
    if (offered[place]) ensemble.chances(place, trial.feature, {&trial.chances(0, place), levels});
  }
}

// What the order alone says of the round's cells: straight lines, traits and situations. In a
// group with no value, the median stands in for a line.
template <class S>
void record_order(ThreadPool& pool, const FittedModel<S>& model, const TrainingSet<S>& blind,
                  const Round& round, const Index* places, Rehearsal<S>& rehearsal) {
  const Series series = blind.series(model.ordering);
  const Mat<double> lines = interpolated(series);
  Ordering ordering = model.ordering;
  ordering.repairs = false;
  const Stretch stretch(pool, model.schema, ordering,
                        shared_by<SeriesModel>(model.filling.predictors), series, {}, false, {});
  for (Index p = 0; p < length(round.tested); ++p) {
    const auto [i, j] = round.tested[p];
    const Index step = stretch.step_of(j);
    const double line = lines(i, step), trait = stretch.traits().of(i, step);
    if (Kinds(model.schema).is_category(i)) {
      if (!std::isnan(trait)) rehearsal.categories[places[p]].settled = static_cast<Index>(trait);
      continue;
    }
    if (rehearsal.bounds[places[p]].allows(as_given(trait, model.feature_scale[i]), i))
      rehearsal.settled[places[p]] = trait;
    rehearsal.situations[places[p]] = stretch.situation(i, step).number();
    if (model.ordering.in_time)
      rehearsal.lines[places[p]] = std::isnan(line) ? model.schema.median[i] : line;
  }
}

// `places` has those of the round's cells in the rehearsal: among its numbers, or its categories.
template <class S>
void play_round(Context& context, const FittedModel<S>& model, const TrainingSet<S>& training,
                const Round& round, const Index* places, Rehearsal<S>& rehearsal) {
  const Kinds kinds(model.schema);
  const Numbers numbers(kinds);
  const Roster& roster = model.filling.roster;
  // Those that go by all that a sample has.
  Flags informed = roster.offered && !roster.by_feature;
  if (roster.gives_chances.count() > 1) informed = informed && roster.gives_chances;
  if (roster.by_order.any()) informed = roster.offered && roster.by_order && roster.draws;
  const Flags played = roster.offered || roster.by_others;
  TrainingSet<S> blind = training;
  for (const Index place : round.hidden) blind.values[place] = kNaN;
  std::vector<Ensemble<S>> ensembles = Ensemble<S>::for_threads(
      context.pool.size(), model, played, [&](const Predictor<S>& predictor, const Flags& used) {
        const auto make = predictor.rehearsers(context, model, used, training, blind);
        if (!rehearsal.forecasts.empty()) rehearsal.owners.push_back(make);
        return make;
      });

  if constexpr (!kIsComplex<S>) {
    if (model.ordering.is_used())
      record_order(context.pool, model, blind, round, places, rehearsal);
  }
  Indices columns, starts;  // of each column's cells
  for (Index p = 0; p < length(round.tested); ++p) {
    if (p > 0 && round.tested[p].col == columns.back()) continue;
    columns.push_back(round.tested[p].col);
    starts.push_back(p);
  }
  starts.push_back(length(round.tested));
  const Bounds<S> unopened(model);
  // A trial costs far more than to read it, so the threads share them in small sets.
  constexpr Index kTrialsPerTask = 32;
  context.pool.for_each(divide_up(length(columns), kTrialsPerTask), [&](Index task, int worker) {
    const Index first = task * kTrialsPerTask,
                end = std::min(first + kTrialsPerTask, length(columns));
    Block<S> block;
    ReadBuffers<S> buffers;
    const Indices some(columns.begin() + first, columns.begin() + end);
    blind.reader().read(some, block, buffers);
    Ensemble<S>& ensemble = ensembles[worker];
    if (kinds.has_categories()) ensemble.batch().mixed = mixed_columns(model.schema, blind, some);
    ensemble.batch().columns = some;
    std::vector<Trial> trials;
    for (Index trial = first; trial < end; ++trial) {
      trials.push_back({training.records.of_column[columns[trial]], Flags::Zero(numbers.size())});
      for (Index p = starts[trial]; p < starts[trial + 1]; ++p) {
        if (const Index place = numbers.place_of[round.tested[p].row]; place >= 0)
          trials.back().asked[place] = true;
      }
    }
    ensemble.read(block, true, trials.data());
    Bounds<S> bounds = unopened;
    for (Index trial = first; trial < end; ++trial) {
      ensemble.open(trial - first);
      bounds.open(ensemble.batch().scoring(), trial - first);
      for (Index p = starts[trial]; p < starts[trial + 1]; ++p) {
        if (const Index levels = kinds.levels(round.tested[p].row); levels > 0) {
          record_chances(ensemble, roster.gives_chances, levels, rehearsal.categories[places[p]]);
        } else {
          record_cell(ensemble, played, informed, places[p], rehearsal);
          rehearsal.bounds[places[p]] = bounds;
        }
      }
    }
  });
}

}  // namespace

template <class S>
Rehearsal<S> rehearse(Context& context, const FittedModel<S>& model, const TrainingSet<S>& training,
                      const std::function<void(Index)>& report) {
  const Kinds kinds(model.schema);
  const Flags varies = Flags::NullaryExpr(training.rows, [&](Index i) { return kinds.varies(i); });
  const Random random(context.random.next());
  const auto [rounds, unrehearsable, at_ends, beyond] =
      model.ordering.is_used() ? plan_runs(training, varies, model.ordering.in_time, random)
                               : plan_rehearsal(context.pool, training, varies, random);
  Rehearsal<S> rehearsal;
  rehearsal.unrehearsable = unrehearsable;
  rehearsal.at_ends = at_ends;
  rehearsal.beyond = beyond;
  std::vector<S> truths;
  Indices places;
  for (const Round& round : rounds) {
    for (Index p = 0; p < length(round.tested); ++p) {
      const auto [i, j] = round.tested[p];
      const bool is_staged = !round.staged.empty() && round.staged[p];
      const Index record = training.records.of_column[j];
      const S truth = training.values[training.place_of(i, j)];
      if (kinds.is_category(i)) {
        places.push_back(length(rehearsal.categories));
        const bool eased = std::binary_search(round.eased.begin(), round.eased.end(), j);
        rehearsal.categories.push_back({i, record, static_cast<Index>(real(truth)), eased});
      } else {
        places.push_back(rehearsal.size());
        rehearsal.features.push_back(i);
        rehearsal.records.push_back(round.runs.empty() ? record : round.runs[p]);
        rehearsal.staged.push_back(is_staged);
        truths.push_back(truth);
      }
    }
  }
  rehearsal.truths = as_eigen(truths);
  rehearsal.lines.resize(model.ordering.in_time ? rehearsal.size() : 0);
  rehearsal.steps = rounding_steps(rehearsal, model.schema);
  rehearsal.spreads.resize(rehearsal.size());
  rehearsal.situations.resize(rehearsal.size());
  rehearsal.bounds.assign(rehearsal.size(), Bounds<S>(model));
  rehearsal.settled.setConstant(rehearsal.size(), kNaN);
  if (Bounds<S>(model).truncates_any())
    rehearsal.forecasts.resize(rehearsal.size() * model.filling.roster.size());
  rehearsal.means.setZero(model.filling.roster.size(), rehearsal.size());
  rehearsal.cdfs = rehearsal.densities = rehearsal.variances = rehearsal.squared_misses =
      rehearsal.means.real();
  Index done = 0;
  for (const Round& round : rounds) {
    play_round(context, model, training, round, places.data() + done, rehearsal);
    report(done += length(round.tested));
  }
  return rehearsal;
}

// As Filler::estimate, but for bounds on single cells, which no observed cell has.
template <class S>
S Rehearsal<S>::served(const FittedModel<S>& model, Index cell, S average,
                       MatIn<double> spread_weights) const {
  if (!is_missing(settled[cell])) return settled[cell];
  const Index i = features[cell];
  const Bounds<S>& own = bounds[cell];
  const double unit = model.feature_scale[i];
  if (own.goes_by_subspace(i))
    return unit * own.from_subspace(means(model.filling.roster.subspace(), cell), i);
  PredictiveDistribution mixture;
  const auto distribution = [&]() -> auto& {
    return mixture.set(own.truncation(i), spread_weights, i,
                       [&](Index place) { return forecasts[cell * means.rows() + place]; });
  };
  return unit * own.bounded(own.limited(average, i, distribution), i);
}

#define INSTANTIATE(S)                                                                      \
  template struct Rehearsal<S>;                                                             \
  template Rehearsal<S> rehearse<S>(Context&, const FittedModel<S>&, const TrainingSet<S>&, \
                                    const std::function<void(Index)>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
