#include "impute/validation.hpp"

#include <map>

#include "impute/calibration.hpp"
#include "impute/stacking.hpp"
#include "impute/thrift.hpp"
#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"
#include "series/series_model.hpp"

namespace robustmc::detail {
namespace {

// Weights from two thirds of the cells are nearly as good as from all.
constexpr Index kFolds = 3;
// The intervals whose coverage is stated.
constexpr double kStatedCoverage = 0.9;
const struct ValidationTuning {
  // A feature goes back to its mean or median if, over this many cells, the fills' squared error is
  // this many times that one's. Without it, a cut of 30 `digits` is filled twice as badly as by
  // them.
  Tunable<Index> least_losing_cells{"validation.least_losing_cells", 5};
  Tunable<double> losing_ratio{"validation.losing_ratio", 1.1};
  // It must also lose this share of its whole variance, over the root of its cells. A few cells
  // miss a feature's rare large values, which is where the fills gain. Without it, a tenth of 500
  // genes go back to their means, and the fills are 7% worse.
  Tunable<double> losing_chance{"validation.losing_chance", 1};
  // The stated error of a feature is shrunk, in its logarithm, as by this many cells of all
  // features.
  Tunable<double> pooled_error_cells{"validation.pooled_error_cells", 1};
  // Fewer cells of a feature than this show too little of its variance by chance alone.
  Tunable<double> least_tail_cells{"validation.least_tail_cells", 20};
  // A cell is hard if its spread is this many times that quantile of its feature's.
  Tunable<double> hard_ratio{"validation.hard_ratio", 2};
  Tunable<double> easy_share{"validation.easy_share", 0.25};
  // With this share of the weight, the features beside a gap fill it alone. A few percent on what
  // samples have in common would triple the error of one that is a hundred times the others.
  Tunable<double> neighbours_share{"validation.neighbours_share", 0.75};
  // A situation gets weights of its own from so many cells on.
  Tunable<Index> least_situation_cells{"validation.least_situation_cells", 24};
} validation_tuning;

// Those of the `chosen` that are not in one fold. There is no fold number kFolds, so that gives
// all.
template <class S>
CellsByFeature cells_without(const Rehearsal<S>& rehearsal, const Indices& chosen, Index fold) {
  CellsByFeature cells(rehearsal.steps.size());
  for (const Index cell : chosen) {
    if (rehearsal.records[cell] % kFolds != fold) cells[rehearsal.features[cell]].push_back(cell);
  }
  return cells;
}

// How many cells are worth an independent one, where those of a run err alike: the variance of the
// sum of the truths' probabilities, over what it would be otherwise. Without it, the 90% intervals
// of long runs in a smooth series can cover half.
template <class S>
double dependence_of(const Rehearsal<S>& rehearsal, const Indices& chosen, const Flags& allowed) {
  std::map<Index, double> sums;
  double squares = 0, of_runs = 0;
  for (const Index cell : chosen) {
    const double off = allowed.select(rehearsal.cdfs.col(cell).array() - 0.5, 0).sum();
    sums[rehearsal.records[cell]] += off;
    squares += square(off);
  }
  for (const auto& [run, sum] : sums) of_runs += square(sum);
  return of_runs > squares ? of_runs / squares : 1;
}

// Of each cell, under weights that it had no part in.
template <class S>
struct HeldOut {
  Vec<S> fills;
  Reals probabilities;  // the predictive distribution function at the truth
  Reals covered;        // 1 if its interval holds the truth
};

template <class S>
Reals squared_errors(const Rehearsal<S>& rehearsal, const Schema<S>& schema, const Vec<S>& fills) {
  return ((fills - rehearsal.truths).array() /
          as_eigen(schema.deviation)(rehearsal.features).array())
      .abs2();
}

// What each cell's error is multiplied by before weights are chosen on it, as in weighted least
// squares. Cells differ in how hard they are: by their size in a skewed feature, or by what else is
// missing. One set of weights serves them all, so the hard ones must not decide it alone: in
// `emissions` that costs a fifth.
template <class S>
Reals cell_factors(const Rehearsal<S>& rehearsal, const CellsByFeature& cells) {
  Reals factors = Reals::Ones(rehearsal.size());
  for (const Indices& of_feature : cells) {
    if (of_feature.empty()) continue;
    const Reals spreads = rehearsal.spreads(of_feature);
    const double hard = validation_tuning.hard_ratio() *
                        quantile(to_vector(spreads), validation_tuning.easy_share());
    if (hard > 0) factors(of_feature) = (spreads > hard).select(hard / spreads, 1);
  }
  return factors;
}

// Of each forecast, in standard deviations.
template <class S>
Mat<S> forecast_errors(const Rehearsal<S>& rehearsal, const Schema<S>& schema) {
  return Mat<S>::NullaryExpr(
      rehearsal.means.rows(), rehearsal.size(), [&](Index place, Index cell) {
        const Index i = rehearsal.features[cell];
        return (into_support(schema, i, rehearsal.means(place, cell)) - rehearsal.truths[cell]) /
               schema.deviation[i];
      });
}

// Only the forecasts that go by time know how far a gap is from an observed value. Where they have
// most of the weight, the others would widen every gap alike, and those of `emissions` by a fifth.
void leave_spread_to_time(Mat<double>& weights, const Flags& by_time) {
  for (auto of_feature : weights.colwise()) {
    const double share = by_time.select(of_feature, 0).sum();
    if (share > 0.5) of_feature = by_time.select(of_feature / share, 0);
  }
}

// Only the forecasts that go by time keep a meter from falling.
void leave_meters_to_time(Mat<double>& weights, const Flags& by_time, const SeriesModel& series) {
  for (Index i = 0; i < weights.cols(); ++i) {
    if (!series.has_meter(i)) continue;
    Index own = 0;
    by_time.maxCoeff(&own);
    weights.col(i) = by_time.select(weights.col(i), 0);
    if (weights.col(i).sum() == 0) weights(own, i) = 1;
    weights.col(i) /= weights.col(i).sum();
  }
}

// Makes a feature's centre fill it, where the weights lose to that. They must lose with the hard
// cells weighted down and without: the median of a skewed feature fills its many small values well.
template <class S>
Indices fall_back_on_centers(const Rehearsal<S>& rehearsal, const CellsByFeature& cells,
                             const Reals& factors, HeldOut<S>& held_out, FittedModel<S>& model) {
  Filling<S>& filling = model.filling;
  const Schema<S>& schema = model.schema;
  const Roster& roster = filling.roster;
  const Reals errors = squared_errors(rehearsal, schema, held_out.fills);
  // A forecast alone is served too, or bounds that cut into the data would count against the
  // weights.
  const auto served_alone = [&](Index place) -> Vec<S> {
    return Vec<S>::NullaryExpr(rehearsal.size(), [&](Index cell) {
      return rehearsal.served(model, cell, rehearsal.means(place, cell),
                              as_eigen(filling.spread_weights));
    });
  };
  Eigen::ArrayXXd alone(rehearsal.size(), roster.size());
  const Flags is_course =
      roster.offered && roster.by_order && Flags::Constant(roster.size(), model.ordering.in_time);
  for (Index place = 0; place < roster.size(); ++place) {
    if (roster.by_feature[place] || is_course[place])
      alone.col(place) = squared_errors(rehearsal, schema, served_alone(place));
  }
  Indices centers(cells.size(), -1);
  const Reals of_mean = alone.col(roster.mean()), of_median = alone.col(roster.median());
  for (Index i = 0; i < length(cells); ++i) {
    if (length(cells[i]) < validation_tuning.least_losing_cells ||
        shared_by<SeriesModel>(filling.predictors).has_meter(i))
      continue;
    const Reals weights = factors(cells[i]).square();
    const auto weighted = [&](const Reals& squares) { return (weights * squares(cells[i])).sum(); };
    const bool is_median = weighted(of_median) < weighted(of_mean);
    const Reals& of_center = is_median ? of_median : of_mean;
    const double chance =
        validation_tuning.losing_chance / std::sqrt(static_cast<double>(cells[i].size()));
    if (weighted(errors) <= validation_tuning.losing_ratio * weighted(of_center) ||
        errors(cells[i]).mean() <= of_center(cells[i]).mean() + chance)
      continue;
    Index center = is_median ? roster.median() : roster.mean();
    // With an order, a feature's own course is its centre, unless that loses too.
    double least = validation_tuning.losing_ratio * weighted(of_center);
    for (Index place = 0; place < roster.size(); ++place) {
      if (!is_course[place]) continue;
      const double error = weighted(alone.col(place));
      if (error < least) std::tie(least, center) = std::pair(error, place);
    }
    centers[i] = center;
    as_eigen(filling.fill_weights).col(i) = Vec<double>::Unit(filling.fill_weights.rows, center);
    for (const Index cell : cells[i])
      held_out.fills[cell] = rehearsal.served(model, cell, rehearsal.means(center, cell),
                                              as_eigen(filling.spread_weights));
  }
  return centers;
}

// What each cell counts for in its feature's figures, on average 1. The staged ends count for as
// much as the real ones are of its gaps.
template <class S>
Reals cell_shares(const Rehearsal<S>& rehearsal, const CellsByFeature& cells) {
  Reals shares = Reals::Ones(rehearsal.size());
  for (Index i = 0; i < rehearsal.at_ends.size(); ++i) {
    const Flags staged = Flags::NullaryExpr(
        length(cells[i]), [&](Index p) -> bool { return rehearsal.staged[cells[i][p]]; });
    if (!staged.any() || staged.all()) continue;
    const double tested = staged.template cast<double>().mean(), real = rehearsal.at_ends[i];
    shares(cells[i]) =
        staged.select(Reals::Constant(staged.size(), real / tested), (1 - real) / (1 - tested));
  }
  return shares;
}

// Sets the errors and the baselines, from the squared ones of each cell.
template <class S>
void state_errors(const Reals& errors, const Reals& baselines, const CellsByFeature& cells,
                  Index columns, const Schema<S>& schema, Validation& validation) {
  const Eigen::Array2d pooled(errors.mean(), baselines.mean());
  Eigen::Array2d sum = Eigen::Array2d::Zero();
  double gaps = 0;
  for (Index i = 0; i < length(cells); ++i) {
    if (cells[i].empty()) continue;
    const auto n = static_cast<double>(cells[i].size());
    Eigen::Array2d mean(errors(cells[i]).mean(), baselines(cells[i]).mean());
    // The median's error is known from the whole sample. If the tested cells show less, they have
    // missed some of a long tail or a rare value, which is taken to be filled no better than they
    // were.
    const double known = 1 + abs2((schema.mean[i] - schema.median[i]) / schema.deviation[i]);
    if (n >= validation_tuning.least_tail_cells() && mean[1] < known) {
      const double ratio = mean[0] < mean[1] ? mean[0] / mean[1] : 1;
      mean += Eigen::Array2d(ratio, 1) * (known - mean[1]);
    }
    const double prior =
        validation_tuning.pooled_error_cells() / (validation_tuning.pooled_error_cells() + n);
    const Eigen::Array2d shrunk = (mean.pow(1 - prior) * pooled.pow(prior)).sqrt();
    validation.errors[i] = shrunk[0];
    validation.baselines[i] = shrunk[1];
    sum += (static_cast<double>(columns) - schema.count[i]) * mean;
    gaps += static_cast<double>(columns) - schema.count[i];
  }
  validation.error = std::sqrt(gaps > 0 ? sum[0] / gaps : pooled[0]);
  validation.baseline = std::sqrt(gaps > 0 ? sum[1] / gaps : pooled[1]);
}

// Each fold is held against the calibration of the others.
void judge_intervals(const Rehearsal<double>& rehearsal, const Indices& chosen, double dependence,
                     HeldOut<double>& held_out) {
  for (Index fold = 0; fold < kFolds; ++fold) {
    const CalibrationTables others = calibration_tables(
        held_out.probabilities, cells_without(rehearsal, chosen, fold), dependence);
    for (const Index cell : chosen) {
      if (rehearsal.records[cell] % kFolds != fold) continue;
      const Index i = rehearsal.features[cell];
      const double share = Calibration(others, i).share_below(held_out.probabilities[cell]);
      // An interval reaches at least to the fill.
      const double excess = held_out.fills[cell] - rehearsal.truths[cell];
      held_out.covered[cell] = (share >= (1 - kStatedCoverage) / 2 || excess <= 0) &&
                               (share <= (1 + kStatedCoverage) / 2 || excess >= 0);
    }
  }
}

// A feature's own share is drawn towards that of all, as far as they differ only by chance: one of
// 20 cells is off by 7 points.
std::vector<double> coverages(const Reals& covered, const CellsByFeature& cells) {
  const double worth = pooled_worth(covered, cells), pooled = covered.mean();
  std::vector<double> shares;
  for (const Indices& own : cells) {
    shares.push_back(own.empty() ? kNaN
                                 : (covered(own).sum() + worth * pooled) /
                                       (static_cast<double>(own.size()) + worth));
  }
  return shares;
}

struct FoldWeights {
  std::array<Weights, kFolds + 1> fills;  // without each fold; the last leaves nothing out
  Indices centers;                        // the forecast that each feature has gone back to, or -1
};

// Weighs the `chosen` cells, and holds each out. They are those of one situation, or else of any.
template <class S>
FoldWeights weigh_cells(ThreadPool& pool, const Rehearsal<S>& rehearsal, const Indices& chosen,
                        const Flags& allowed, std::optional<Situation> situation,
                        const FoldWeights* of_any, Index columns, FittedModel<S>& model,
                        HeldOut<S>& held_out) {
  Filling<S>& filling = model.filling;
  const Roster& roster = filling.roster;
  Weighing& weighing = situation ? filling.by_situation[situation->number()] : filling;
  const CellsByFeature cells = cells_without(rehearsal, chosen, kFolds);
  const Reals factors = cell_factors(rehearsal, cells);
  const Mat<S> errors = scaled_columns<S>(forecast_errors(rehearsal, model.schema), factors);
  const double dependence = model.ordering.in_time ? dependence_of(rehearsal, chosen, allowed) : 1;

  const Index across = (allowed && roster.by_others).any() ? roster.across() : -1;
  // In time order a forecast that most gaps can spare may be all that some situation has.
  const Flags filling_ones = model.ordering.is_used()
                                 ? allowed
                                 : thrifty_forecasts(pool, errors, allowed, roster, cells, columns);
  FoldWeights found;
  pool.for_each(kFolds + 1, [&](Index fold, int) {
    const CellsByFeature others = cells_without(rehearsal, chosen, fold);
    const Weights* wider = situation && !situation->is_apart() ? &of_any->fills[fold] : nullptr;
    Weights& fill = found.fills[fold] =
        stack_means(errors, filling_ones, roster.mean(), others, {wider, dependence});
    for (Index i = 0; wider && i < length(of_any->centers); ++i) {
      if (of_any->centers[i] >= 0)
        fill.by_feature.col(i) = Vec<double>::Unit(roster.size(), of_any->centers[i]);
    }
    Weights spread =
        stack_distributions(rehearsal.densities, allowed, others, {nullptr, dependence});
    if (model.ordering.in_time) {
      if (!situation || !situation->is_apart())
        leave_spread_to_time(spread.by_feature, roster.by_order);
      leave_meters_to_time(fill.by_feature, roster.by_order,
                           shared_by<SeriesModel>(filling.predictors));
    }
    if (fold == kFolds) {
      weighing.fill_weights = to_matrix(fill.by_feature);
      weighing.spread_weights = to_matrix(spread.by_feature);
    }
    // Any weights hold out the cells that they have not seen, in case those get none of their own.
    for (const Index cell : situation ? chosen : consecutive(rehearsal.size())) {
      if (rehearsal.records[cell] % kFolds != fold) continue;
      const Index i = rehearsal.features[cell];
      const S fill_of_cell = across >= 0 && rehearsal.bounds[cell].is_unusual()
                                 ? rehearsal.means(across, cell)
                                 : fill.by_feature.col(i).cast<S>().dot(rehearsal.means.col(cell));
      held_out.fills[cell] = rehearsal.served(model, cell, fill_of_cell, spread.by_feature);
      if (!kIsComplex<S>)
        held_out.probabilities[cell] =
            std::min(1.0, spread.by_feature.col(i).dot(rehearsal.cdfs.col(cell)));
    }
  });
  if (!situation && allowed[roster.mean()])
    found.centers = fall_back_on_centers(rehearsal, cells, factors, held_out, model);
  weighing.calibration.starts.assign(cells.size() + 1, 0);
  if constexpr (!kIsComplex<S>) {
    judge_intervals(rehearsal, situation ? chosen : consecutive(rehearsal.size()), dependence,
                    held_out);
    weighing.calibration = calibration_tables(held_out.probabilities, cells, dependence);
  }
  return found;
}

template <class S>
void weigh_among(ThreadPool& pool, const Rehearsal<S>& rehearsal, Index columns,
                 const Flags& offered, FittedModel<S>& model) {
  Filling<S>& filling = model.filling;
  const Schema<S>& schema = model.schema;
  const Roster& roster = filling.roster;
  const Index m = length(schema.count), n = rehearsal.size();
  // The subspace fills alone if it was asked to, or if nothing could be tested.
  const Flags allowed = model.subspace_only || n == 0 ? roster.only(roster.subspace()) : offered;
  Indices unstaged;
  std::vector<Indices> by_situation(model.ordering.in_time ? Situation::kCount : 0);
  for (Index cell = 0; cell < n; ++cell) {
    if (!rehearsal.staged[cell]) unstaged.push_back(cell);
    if (model.ordering.in_time) by_situation[rehearsal.situations[cell]].push_back(cell);
  }
  HeldOut<S> held_out{Vec<S>(n), Reals(n), Reals::Zero(n)};
  const FoldWeights of_any =
      weigh_cells(pool, rehearsal, unstaged, allowed, {}, nullptr, columns, model, held_out);
  filling.by_situation.assign(by_situation.size(), {});
  for (Index number = 0; number < length(by_situation); ++number) {
    if (length(by_situation[number]) >= validation_tuning.least_situation_cells)
      weigh_cells(pool, rehearsal, by_situation[number], allowed, Situation::of(number), &of_any,
                  columns, model, held_out);
  }

  Validation& validation = filling.validation;
  validation.errors = validation.baselines = validation.coverages = std::vector<double>(m, kNaN);
  if (n == 0) return;
  const CellsByFeature cells = cells_without(rehearsal, consecutive(n), kFolds);
  const Reals shares = cell_shares(rehearsal, cells);
  const auto errors_of = [&](const Vec<S>& fills) -> Reals {
    return shares * squared_errors(rehearsal, schema, fills);
  };
  validation.cells = n;
  validation.centers_only = (roster.by_feature || !has_weight(filling.fill_weights)).all() &&
                            !(rehearsal.at_ends > 0).any();
  const Reals baselines = errors_of(rehearsal.means.row(roster.median()).transpose());
  if (rehearsal.lines.size() > 0) {
    state_errors(errors_of(rehearsal.lines), baselines, cells, columns, schema, validation);
    validation.line = validation.error;
  }
  state_errors(errors_of(held_out.fills), baselines, cells, columns, schema, validation);
  // An order that explains nothing leaves nothing for situations to tell apart.
  if (validation.centers_only) filling.by_situation.clear();
  if constexpr (!kIsComplex<S>)
    validation.coverages = coverages(1 - shares * (1 - held_out.covered), cells);
}

}  // namespace

template <class S>
void weigh_and_validate(ThreadPool& pool, const Rehearsal<S>& rehearsal, Index columns,
                        FittedModel<S>& model) {
  Filling<S>& filling = model.filling;
  const Roster& roster = filling.roster;
  weigh_among(pool, rehearsal, columns, roster.offered, model);
  const Reals shares = as_eigen(filling.fill_weights).rowwise().mean();
  if (roster.by_neighbours.select(shares, 0).sum() > validation_tuning.neighbours_share)
    return weigh_among(pool, rehearsal, columns, roster.by_neighbours, model);
  if (!roster.by_others.any()) return;
  const Weighing of_any = filling;
  const Validation of_new = filling.validation;
  weigh_among(pool, rehearsal, columns, roster.offered || roster.by_others, model);
  if (filling.validation.error < of_new.error &&
      (has_weight(filling.fill_weights) && roster.by_others).any()) {
    filling.of_own = filling;
    filling.validation.error_of_new = of_new.error;
  } else {
    filling.validation = of_new;
  }
  static_cast<Weighing&>(filling) = of_any;
}

#define INSTANTIATE(S) \
  template void weigh_and_validate<S>(ThreadPool&, const Rehearsal<S>&, Index, FittedModel<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
