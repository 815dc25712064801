#include "impute/learn.hpp"

#include "fit/features.hpp"
#include "impute/predictive_distribution.hpp"
#include "impute/training_sample.hpp"
#include "impute/weights.hpp"

namespace robustmc::detail {
namespace {

// About this many cells are hidden, in up to this many rounds. A round takes one cell of a column,
// or this share of its cells, so that the rest are as they would be around a gap.
constexpr Index kHiddenCells = 2400, kMostRounds = 6;
constexpr double kHiddenShare = 0.05;
// A subspace has forgotten the hidden cells after this many sweeps without them.
constexpr Index kForgettingSweeps = 3;
// With equal noise a subspace turns to other directions, which takes more.
constexpr Index kEveningSweeps = 20;
// With less than this share observed, a full scatter matrix has too few pairs to go by.
constexpr double kLeastMixtureShare = 0.2;

struct HiddenCell {
  Index column, feature, place;  // its place in the sample's values
};

// The cells of each round, column by column. No cell is hidden twice, and none of a constant
// feature.
template <class S>
std::vector<std::vector<HiddenCell>> choose_cells(const Filling<S>& pending,
                                                  const std::vector<double>& deviation,
                                                  Random& random) {
  const Index n = length(pending.sample_starts) - 1, wanted = std::max<Index>(1, kHiddenCells / n);
  std::vector<std::vector<HiddenCell>> rounds(kMostRounds);
  for (Index j = 0; j < n; ++j) {
    const Index first = pending.sample_starts[j], count = pending.sample_starts[j + 1] - first;
    if (count < 2) continue;
    const auto most = static_cast<Index>(kHiddenShare * static_cast<double>(count));
    const Index each = std::clamp<Index>(most, 1, wanted);
    const Index total = std::min(count, each * std::min(kMostRounds, wanted / each));
    const Indices order = RandomOrder(count, Random(random.next())).first(total);
    for (Index p = 0; p < total; ++p) {
      const Index place = first + order[p], feature = pending.sample_rows[place];
      if (deviation[feature] > 0) rounds[p / each].push_back({j, feature, place});
    }
  }
  while (!rounds.empty() && rounds.back().empty()) rounds.pop_back();
  return rounds;
}

template <class S>
Mixtures mixtures_for(Context& context, const Model<S>& model, const ColumnSet<S>& columns) {
  const Index m = columns.rows();
  const auto cells = static_cast<double>(m) * static_cast<double>(columns.size());
  if (kIsComplex<S> || model.filler.subspace_only ||
      static_cast<double>(model.filler.sample_values.size()) < kLeastMixtureShare * cells) {
    return {};
  }
  const Index shared = shared_coefficients(m, length(model.filling().strength));
  Mat<double> values(m + shared, columns.size());
  std::vector<SubspaceFill<S>> fills(context.pool.size(), SubspaceFill<S>(model.filling()));
  columns.for_each([&](const Block<S>& block, Index first, int worker) {
    if (shared > 0) fills[worker].read(block, false);
    for (Index j = 0; j < block.cols; ++j)
      read_variables(block, j, fills[worker], shared, &values(0, first + j));
  });
  return learn_mixtures(context.pool, values, shared, context.random);
}

// The subspace as these columns alone would have it, after so many sweeps.
template <class S>
Factors<S> refitted(Context& context, const ColumnSet<S>& columns, const Subspace<S>& start,
                    Index sweeps) {
  RefineSettings settings{kEpsilon, sweeps, kFinalGain / static_cast<double>(sweeps)};
  settings.nu = static_cast<double>(columns.reader().view().pattern.n_stored) /
                static_cast<double>(columns.size());
  return refine(context, columns, start, settings).factors();
}

// What each predictor made of each hidden cell.
template <class S>
struct Trial {
  std::vector<HiddenCell> cells;
  Mat<S> errors;  // by predictor and cell, in the feature's standard deviations
  std::vector<Forecast> forecasts;
};

template <class S>
void try_round(Context& context, const Model<S>& model, const Filling<S>& pending,
               const std::vector<HiddenCell>& cells, Trial<S>& trial) {
  const Filling<S>& filling = model.filler;
  const Index m = length(filling.mean), count = length(filling.weights),
              before = length(trial.cells);
  std::vector<S> rest = pending.sample_values;
  for (const HiddenCell& cell : cells) rest[cell.place] = kNaN;
  const ColumnSet<S> columns = training_columns(context.pool, pending, m, rest);
  Model<S> blind = model;
  for (Factors<S>* factors : {&blind.judge, &blind.fill, &blind.even}) {
    // Exact data gives the same subspace without any one cell.
    if (model.cutoff.threshold > 0 && !factors->strength.empty())
      *factors = refitted(context, columns, Subspace<S>(*factors), kForgettingSweeps);
  }

  trial.cells.insert(trial.cells.end(), cells.begin(), cells.end());
  trial.errors.conservativeResize(count, length(trial.cells));
  trial.forecasts.resize(trial.errors.size());
  std::vector<Predictors<S>> workers(context.pool.size(), Predictors<S>(blind, &model.filling()));
  columns.for_each([&](const Block<S>& block, Index first, int worker) {
    Predictors<S>& predictors = workers[worker];
    predictors.read(block, !kIsComplex<S>);
    auto cell = std::partition_point(cells.begin(), cells.end(),
                                     [&](auto own) { return own.column < first; });
    Flags wanted(m);
    while (cell < cells.end() && cell->column < first + block.cols) {
      const Index j = cell->column;
      wanted.setZero();
      for (auto own = cell; own < cells.end() && own->column == j; ++own)
        wanted[own->feature] = true;
      predictors.open(j - first, j, &wanted);
      for (; cell < cells.end() && cell->column == j; ++cell) {
        const Index i = cell->feature, place = before + (cell - cells.begin());
        const S truth = pending.sample_values[cell->place];
        for (Index p = 0; p < count; ++p) {
          S estimate = predictors.mean(p, i);
          if constexpr (!kIsComplex<S>) {
            if (filling.lowest[i] >= 0) estimate = std::max(estimate, 0.0);
            trial.forecasts[place * count + p] = predictors.forecast(p, i);
          }
          trial.errors(p, place) = (estimate - truth) / filling.deviation[i];
        }
        // The cell had a share in its feature's mean.
        trial.errors(kMean, place) *= filling.count[i] / (filling.count[i] - 1);
      }
    }
  });
}

template <class S>
Reals squared_errors(const Trial<S>& trial, const Reals& weights) {
  const Mat<S> row = weights.matrix().transpose().template cast<S>();
  return product<S>(row, trial.errors).transpose().array().abs2();
}

Reals only(Index predictor, Index count) { return Vec<double>::Unit(count, predictor); }

template <class S>
Reals choose_weights(const Model<S>& model, const Trial<S>& trial) {
  const Index count = trial.errors.rows();
  if (model.filler.subspace_only) return only(kJudge, count);
  Flags allowed = Flags::Constant(count, true);
  allowed[kFill] = !model.fill.strength.empty();
  allowed[kEven] = !model.even.strength.empty();
  Mat<double> errors = trial.errors.real();
  if constexpr (kIsComplex<S>) errors = side_by_side<double>(errors, trial.errors.imag());
  const Reals weights = best_weights(errors, allowed), centers = only(kMean, count);
  return is_clearly_better(squared_errors(trial, weights), squared_errors(trial, centers))
             ? weights
             : centers;
}

template <class S>
std::vector<double> chances_of(const Trial<S>& trial, const Filling<S>& filling,
                               const Filling<S>& pending) {
  const Index count = length(filling.weights);
  std::vector<double> chances;
  for (Index place = 0; place < length(trial.cells); ++place) {
    PredictiveDistribution law(warp_of(filling, trial.cells[place].feature));
    for (Index p = 0; p < count; ++p) {
      Forecast forecast = trial.forecasts[place * count + p];
      forecast.weight = filling.weights[p];
      law.add(forecast);
    }
    chances.push_back(law.cdf(real(pending.sample_values[trial.cells[place].place])));
  }
  return chances;
}

template <class S>
std::vector<std::uint8_t> integer_features(const Model<S>& model) {
  std::vector<std::uint8_t> whole(model.feature_scale.size(), !kIsComplex<S>);
  for (Index p = 0; p < length(model.filler.sample_values); ++p) {
    const Index i = model.filler.sample_rows[p];
    const double x = real(model.filler.sample_values[p]) / model.feature_scale[i];
    // Past 2^40, rounding could not be told from a fraction.
    whole[i] &= std::abs(x) < 0x1p40 && std::abs(x - std::round(x)) <= 4 * kEpsilon * std::abs(x);
  }
  return whole;
}

}  // namespace

template <class S>
Model<S> learnt(Model<S> model, const Execution& execution) {
  // Its sweeps are no iterations of the fit, so the callback is not told of them.
  Context context({execution.n_threads, {}, execution.poll}, model.filler.seed);
  const Index m = length(model.feature_scale);
  Filling<S> described_only = described(model.filler, m, model.cutoff.precision);
  for (Index p = 0; p < length(model.filler.sample_rows); ++p) {
    if (const Index i = model.filler.sample_rows[p]; described_only.deviation[i] == 0)
      model.filler.sample_values[p] = described_only.mean[i];  // its rounding is nothing to learn
  }
  described_only.is_integer = integer_features(model);
  {
    const ColumnSet<S> columns =
        training_columns(context.pool, model.filler, m, model.filler.sample_values);
    described_only.mixtures = mixtures_for(context, model, columns);
    if (!model.filler.subspace_only && !model.filling().whitening.empty() && columns.size() < m)
      model.even = refitted(context, columns, Subspace<S>(model.filling()).with_equal_noise(),
                            kEveningSweeps);
  }
  const Filling<S> pending = std::exchange(model.filler, std::move(described_only));
  Filling<S>& filling = model.filler;
  const Index count = count_predictors(filling.mixtures);

  filling.weights.assign(count, 1);  // so that each is evaluated
  Trial<S> trial;
  for (const auto& cells : choose_cells(pending, filling.deviation, context.random)) {
    try_round(context, model, pending, cells, trial);
    if (execution.callback)
      execution.callback({"filling", length(trial.cells), model.rank(), kNaN});
  }
  const bool tried = !trial.cells.empty();
  const Reals weights =
      tried ? choose_weights(model, trial) : only(model.rank() > 0 ? kJudge : kMean, count);
  filling.weights = to_vector(weights);
  if (tried) {
    filling.validation = {std::sqrt(squared_errors(trial, weights).mean()),
                          std::sqrt(squared_errors(trial, only(kMedian, count)).mean()),
                          length(trial.cells), weights[kMean] == 1};
    if (!kIsComplex<S> && model.cutoff.threshold > 0)
      filling.calibration = calibration_table(chances_of(trial, filling, pending));
  }
  if (filling.mixtures.width > 0)
    filling.mixtures =
        trimmed(filling.mixtures, used_depths(filling.weights, filling.mixtures.levels));
  if (weights[kEven] == 0) model.even = {};
  return model;
}

#define INSTANTIATE(S) template Model<S> learnt<S>(Model<S>, const Execution&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
