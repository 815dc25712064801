#include "impute/rehearsal.hpp"

#include "impute/ensemble.hpp"
#include "impute/predictive_distribution.hpp"
#include "impute/rehearsal_gaps.hpp"
#include "impute/rehearsal_runs.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

// A density is the probability of the values that round to the truth, so that a forecast gains
// nothing from being narrower than the data's own steps. They are at least this share of the
// feature's deviation.
constexpr double kLeastStep = 1e-5;

// For each feature, the least distance between two of its tested values, if some of them tie.
template <class S>
Reals rounding_steps(const Rehearsal<S>& rehearsal, const Filling<S>& filling) {
  std::vector<std::pair<Index, double>> cells;
  for (Index cell = 0; cell < rehearsal.size(); ++cell)
    cells.emplace_back(rehearsal.features[cell], real(rehearsal.truths[cell]));
  std::sort(cells.begin(), cells.end());
  const Reals deviation = as_eigen(filling.deviation);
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
void record_cell(const Ensemble<S>& ensemble, const Flags& informed, Index cell,
                 Rehearsal<S>& rehearsal) {
  const Index i = rehearsal.features[cell];
  std::vector<double> spreads;
  for (Index place = 0; place < rehearsal.offered.size(); ++place) {
    if (!rehearsal.offered[place]) continue;
    rehearsal.means(place, cell) = ensemble.mean(place, i);
    const Forecast gap = ensemble.forecast(place, i);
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

// In a group with no value, the median stands in.
template <class S>
void record_lines(const Filling<S>& filling, const TrainingSample<S>& blind, const Round& round,
                  const Index* places, Rehearsal<S>& rehearsal) {
  const Series series = blind.series(filling.sequence);
  const Mat<double> lines = interpolated(series);
  Indices step_of(blind.cols());
  for (Index t = 0; t < series.steps(); ++t) {
    if (series.columns[t] >= 0) step_of[series.columns[t]] = t;
  }
  for (Index p = 0; p < length(round.tested); ++p) {
    const auto [i, j] = round.tested[p];
    const double line = lines(i, step_of[j]);
    if (!Kinds(filling).is_category(i))
      rehearsal.lines[places[p]] = std::isnan(line) ? filling.median[i] : line;
  }
}

// `places` has those of the round's cells in the rehearsal: among its numbers, or its categories.
template <class S>
void play_round(Context& context, const Model<S>& model, const TrainingSample<S>& sample,
                const Round& round, const Index* places, Rehearsal<S>& rehearsal) {
  const Kinds kinds(model.filler);
  const Numbers numbers(kinds);
  const Flags gives_chances = all_category_outputs(model);
  // Those that go by all that a sample has.
  Flags informed = gives_chances.count() > 1 ? gives_chances : rehearsal.offered;
  informed.head(kMedianForecast + 1).setZero();
  if (const Index ordered = order_outputs(model); ordered > 0) {
    informed.setZero();
    informed.tail(ordered) = rehearsal.offered.tail(ordered);
  }
  TrainingSample<S> blind = sample;
  for (const Index place : round.hidden) blind.values[place] = kNaN;
  std::vector<Ensemble<S>> ensembles =
      Ensemble<S>::for_threads(context.pool.size(), model, rehearsal.offered,
                               [&](const Predictor<S>& predictor, const Flags&) {
                                 return predictor.rehearsers(context, model, sample, blind);
                               });

  if (rehearsal.lines.size() > 0) record_lines(model.filler, blind, round, places, rehearsal);
  Indices columns, starts;  // of each column's cells
  for (Index p = 0; p < length(round.tested); ++p) {
    if (p > 0 && round.tested[p].col == columns.back()) continue;
    columns.push_back(round.tested[p].col);
    starts.push_back(p);
  }
  starts.push_back(length(round.tested));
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
    if (kinds.has_categories()) ensemble.batch().mixed = mixed_columns(model.filler, blind, some);
    ensemble.batch().columns = some;
    std::vector<Trial> trials;
    for (Index trial = first; trial < end; ++trial) {
      trials.push_back({sample.records.of_column[columns[trial]], Flags::Zero(numbers.size())});
      for (Index p = starts[trial]; p < starts[trial + 1]; ++p) {
        if (const Index place = numbers.place_of[round.tested[p].row]; place >= 0)
          trials.back().asked[place] = true;
      }
    }
    ensemble.read(block, true, trials.data());
    for (Index trial = first; trial < end; ++trial) {
      ensemble.open(trial - first);
      for (Index p = starts[trial]; p < starts[trial + 1]; ++p) {
        if (const Index levels = kinds.levels(round.tested[p].row); levels > 0) {
          record_chances(ensemble, gives_chances, levels, rehearsal.categories[places[p]]);
        } else {
          record_cell(ensemble, informed, places[p], rehearsal);
        }
      }
    }
  });
}

}  // namespace

template <class S>
Rehearsal<S> rehearse(Context& context, const Model<S>& model, const TrainingSample<S>& sample,
                      const std::function<void(Index)>& report) {
  const Kinds kinds(model.filler);
  const Flags varies = Flags::NullaryExpr(sample.rows, [&](Index i) { return kinds.varies(i); });
  const Sequence& sequence = model.filler.sequence;
  const Random random(context.random.next());
  const auto [rounds, unrehearsable] = sequence.is_used()
                                           ? plan_runs(sample, varies, random)
                                           : plan_rehearsal(context.pool, sample, varies, random);
  Rehearsal<S> rehearsal;
  rehearsal.unrehearsable = unrehearsable;
  std::vector<S> truths;
  Indices places;
  for (const Round& round : rounds) {
    for (const auto [i, j] : round.tested) {
      const Index record = sample.records.of_column[j];
      const S truth = sample.values[sample.place_of(i, j)];
      if (kinds.is_category(i)) {
        places.push_back(length(rehearsal.categories));
        const bool eased = std::binary_search(round.eased.begin(), round.eased.end(), j);
        rehearsal.categories.push_back({i, record, static_cast<Index>(real(truth)), eased, {}});
      } else {
        places.push_back(rehearsal.size());
        rehearsal.features.push_back(i);
        rehearsal.records.push_back(record);
        truths.push_back(truth);
      }
    }
  }
  rehearsal.truths = as_eigen(truths);
  rehearsal.lines.resize(sequence.in_time ? rehearsal.size() : 0);
  rehearsal.steps = rounding_steps(rehearsal, model.filler);
  rehearsal.spreads.resize(rehearsal.size());
  rehearsal.offered = all_outputs(model);
  rehearsal.in_time = sequence.in_time ? order_outputs(model) : 0;
  rehearsal.means.setZero(rehearsal.offered.size(), rehearsal.size());
  rehearsal.cdfs = rehearsal.densities = rehearsal.variances = rehearsal.squared_misses =
      rehearsal.means.real();
  Index done = 0;
  for (const Round& round : rounds) {
    play_round(context, model, sample, round, places.data() + done, rehearsal);
    report(done += length(round.tested));
  }
  return rehearsal;
}

#define INSTANTIATE(S)                                                                   \
  template Rehearsal<S> rehearse<S>(Context&, const Model<S>&, const TrainingSample<S>&, \
                                    const std::function<void(Index)>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
