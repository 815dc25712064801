// A program that keeps a model in a store of its own, and so copies it field by field. The copy has
// only the fields of the release that the program was written for, and must still work.
//
//   copied_model 0.1|0.2|0.3
#include <cstring>
#include <exception>
#include <map>
#include <stdexcept>
#include <string>

#include "planted.hpp"

using namespace planted;
using namespace robustmc;

namespace {

enum class Release { v0_1, v0_2, v0_3 };

void copy(const Factors<double>& from, Factors<double>& to, Release release) {
  to.directions = from.directions;
  to.strength = from.strength;
  to.center = from.center;
  if (release == Release::v0_1) return;
  to.whitening = from.whitening;
  to.level = from.level;
}

void copy(const Cutoff& from, Cutoff& to, Release release) {
  to.threshold = from.threshold;
  to.spread = from.spread;
  to.deviations = from.deviations;
  to.dof = from.dof;
  to.precision = from.precision;
  if (release == Release::v0_1) return;
  to.tail = from.tail;
  to.flags = from.flags;
}

void copy(const Reference<double>& from, Reference<double>& to) {
  to.coefficients = from.coefficients;
  to.scores = from.scores;
  to.leverage = from.leverage;
}

void copy(const Validation& from, Validation& to, Release release) {
  to.error = from.error;
  to.baseline = from.baseline;
  to.cells = from.cells;
  to.centers_only = from.centers_only;
  if (release == Release::v0_2) return;
  to.errors = from.errors;
  to.baselines = from.baselines;
  to.coverages = from.coverages;
  to.extrapolated = from.extrapolated;
  to.share_wrong = from.share_wrong;
  to.commonest_share_wrong = from.commonest_share_wrong;
  to.line = from.line;
}

void copy(const Mixtures& from, Mixtures& to, Release release) {
  to.width = from.width;
  to.shared = from.shared;
  to.levels = from.levels;
  to.folds = from.folds;
  to.warps = from.warps;
  to.roots = from.roots;
  to.replicates = from.replicates;
  to.children = from.children;
  to.parts = from.parts;
  if (release == Release::v0_2) return;
  to.single_parts = from.single_parts;
}

void copy(const Schema& from, Schema& to) {
  to.lower = from.lower;
  to.upper = from.upper;
  to.knee = from.knee;
  to.log_shift = from.log_shift;
  to.log_mean = from.log_mean;
  to.log_deviation = from.log_deviation;
  to.level_starts = from.level_starts;
  to.level_codes = from.level_codes;
  to.level_shares = from.level_shares;
  to.is_ordered = from.is_ordered;
  to.value_starts = from.value_starts;
  to.values = from.values;
  to.hole_starts = from.hole_starts;
  to.holes = from.holes;
}

void copy(const Covariances& from, Covariances& to) {
  to.width = from.width;
  to.scales = from.scales;
  to.components = from.components;
  to.ridges = from.ridges;
}

void copy(const JointNormal& from, JointNormal& to) {
  to.starts = from.starts;
  to.indicators = from.indicators;
  to.components = from.components;
}

void copy(const RegressionTrees& from, RegressionTrees& to) {
  to.starts = from.starts;
  to.roots = from.roots;
  to.nodes = from.nodes;
  to.thresholds = from.thresholds;
  to.leaves = from.leaves;
}

void copy(const LatentClasses& from, LatentClasses& to) {
  to.starts = from.starts;
  to.models = from.models;
  to.scores = from.scores;
  to.moments = from.moments;
  to.fingerprints = from.fingerprints;
}

void copy(const Dynamics& from, Dynamics& to) {
  to.logarithmic = from.logarithmic;
  to.seasons = from.seasons;
  to.profiles = from.profiles;
  to.processes = from.processes;
  to.errors = from.errors;
  to.order = from.order;
  to.autoregressions = from.autoregressions;
}

void copy(const Sequence& from, Sequence& to) {
  to.in_time = from.in_time;
  to.in_groups = from.in_groups;
  to.repairs = from.repairs;
  to.step = from.step;
  to.seasons = from.seasons;
  to.is_trait = from.is_trait;
  copy(from.first, to.first);
  copy(from.second, to.second);
  to.fault_limits = from.fault_limits;
  to.sample_columns = from.sample_columns;
  to.sample_groups = from.sample_groups;
  to.sample_times = from.sample_times;
}

void copy(const DrawRule& from, DrawRule& to) {
  to.log_weights = from.log_weights;
  to.ratios = from.ratios;
  to.variances = from.variances;
  to.errors = from.errors;
  to.odds_ratios = from.odds_ratios;
}

void copy(const Censoring& from, Censoring& to) {
  to.is_logarithmic = from.is_logarithmic;
  to.is_positive = from.is_positive;
  to.mean = from.mean;
  to.deviation = from.deviation;
  to.states = from.states;
}

void copy(const CellModel& from, CellModel& to) {
  to.scales = from.scales;
  copy(from.law, to.law, Release::v0_3);
  to.value_starts = from.value_starts;
  to.values = from.values;
}

void copy(const Filling<double>& from, Filling<double>& to, Release release) {
  to.sample_starts = from.sample_starts;
  to.sample_rows = from.sample_rows;
  to.sample_values = from.sample_values;
  to.subspace_only = from.subspace_only;
  to.seed = from.seed;
  to.mean = from.mean;
  to.median = from.median;
  to.lowest = from.lowest;
  to.highest = from.highest;
  to.deviation = from.deviation;
  to.count = from.count;
  to.is_integer = from.is_integer;
  copy(from.mixtures, to.mixtures, release);
  to.weights = from.weights;
  to.calibration = from.calibration;
  copy(from.validation, to.validation, release);
  if (release == Release::v0_2) return;
  copy(from.schema, to.schema);
  copy(from.covariances, to.covariances);
  to.fill_weights = from.fill_weights;
  to.spread_weights = from.spread_weights;
  to.consensus = from.consensus;
  to.reach = from.reach;
  to.feature_calibration_starts = from.feature_calibration_starts;
  to.feature_calibration = from.feature_calibration;
  copy(from.joint_normal, to.joint_normal);
  copy(from.regression_trees, to.regression_trees);
  copy(from.deep_trees, to.deep_trees);
  copy(from.latent_classes, to.latent_classes);
  to.sharpening = from.sharpening;
  copy(from.sequence, to.sequence);
  copy(from.draw_rule, to.draw_rule);
  to.relations = from.relations;
  to.corrupt_score = from.corrupt_score;
}

void copy(const Model<double>& from, Model<double>& to, Release release) {
  to.subspace = from.subspace;
  to.center = from.center;
  to.feature_scale = from.feature_scale;
  to.score_unit = from.score_unit;
  copy(from.judge, to.judge, release);
  copy(from.fill, to.fill, release);
  copy(from.cutoff, to.cutoff, release);
  to.origin = from.origin;
  to.to_subspace = from.to_subspace;
  to.leverage_center = from.leverage_center;
  to.leverage_whitener = from.leverage_whitener;
  to.leverage_threshold = from.leverage_threshold;
  if (release == Release::v0_1) return;
  copy(from.filler, to.filler, release);
  copy(from.even, to.even, release);
  to.min_value = from.min_value;
  to.max_value = from.max_value;
  copy(from.cells, to.cells, release);
  copy(from.reference, to.reference);
  if (release == Release::v0_2) return;
  to.categorical = from.categorical;
  to.ordered = from.ordered;
  copy(from.censoring, to.censoring);
  copy(from.cell_model, to.cell_model);
}

Model<double> copied(const Model<double>& model, Release release) {
  Model<double> result;
  copy(model, result, release);
  return result;
}

/// Unlike ==, it takes a NaN for equal to itself.
bool same_bits(const std::vector<double>& a, const std::vector<double>& b) {
  return a.size() == b.size() && std::memcmp(a.data(), b.data(), a.size() * sizeof(double)) == 0;
}

/// The scores, the fills, both ends of the intervals, and a draw.
std::vector<std::vector<double>> answers(const Model<double>& model,
                                         const MatrixView<double>& view) {
  Table low(view.rows, view.cols), high = low, drawn = low;
  interval(model, view, 0.9, output_to(low), output_to(high));
  draw_completions(model, view, {output_to(drawn)});
  return {filter(model, view).scores, completed(model, view).values, low.values, high.values,
          drawn.values};
}

void expect_the_same(const Model<double>& model, const MatrixView<double>& view) {
  const Model<double> twin = copied(model, Release::v0_3);
  const auto ours = answers(model, view), theirs = answers(twin, view);
  for (std::size_t k = 0; k < ours.size(); ++k) EXPECT(same_bits(ours[k], theirs[k]));
  if (model.repairs_cells())
    EXPECT(check_cells(model, view).bad.values == check_cells(twin, view).bad.values);
  if (model.categorical.empty()) return;
  EXPECT(same_bits(probabilities(model, view).values, probabilities(twin, view).values));
}

/// A copy that lacks the later fields may answer differently, but hardly worse.
void expect_as_good(const Model<double>& model, const Problem& problem, Release release) {
  const Model<double> twin = copied(model, release);
  const MatrixView<double> view = problem.view();
  EXPECT(filter(twin, view).outliers == problem.corrupt);
  EXPECT(problem.error_of(completed(twin, view)) < 1.2 * problem.error_of(completed(model, view)));
  if (release == Release::v0_1) return;
  Table low(view.rows, view.cols), high = low;
  interval(twin, view, 0.9, output_to(low), output_to(high));
  EXPECT(std::abs(problem.covered_by(low, high) - 0.9) < 0.08);
}

constexpr Index kRows = 10, kCols = 200;
constexpr double kNoise = 0.2;

RecoverOptions for_a_table() {
  RecoverOptions options;
  options.center = options.scale = true;
  return options;
}

void expect_to_work(const Problem& problem, const RecoverOptions& options, Release release) {
  const Model<double> model = recover(problem.view(), options).model;
  if (release == Release::v0_3) return expect_the_same(model, problem.view());
  expect_as_good(model, problem, release);
}

void noisy_numbers(Release release) {
  const Problem problem = with_corrupt_columns(with_gaps(rank_two(kRows, kCols, kNoise)));
  expect_to_work(problem, for_a_table(), release);
}

void exact_numbers(Release release) {
  const Problem problem = with_corrupt_columns(with_gaps(rank_two(2 * kRows, kCols, 0)));
  const Model<double> twin = copied(recover(problem.view()).model, release);
  EXPECT(filter(twin, problem.view()).outliers == problem.corrupt);
  EXPECT(problem.error_of(completed(twin, problem.view())) < 1e-8);
}

void deferred_filling(Release release) {
  RecoverOptions options = for_a_table();
  options.defer_filling = true;
  expect_to_work(with_gaps(rank_two(kRows / 2, kCols, kNoise)), options, release);
}

void bad_cells(Release release) {
  Problem problem = with_gaps(rank_two(kRows, kCols, kNoise));
  spoil_a_cell(problem, 4);
  RecoverOptions options = for_a_table();
  options.cells = true;
  expect_to_work(problem, options, release);
}

void categories(Release release) {
  RecoverOptions options = for_a_table();
  options.categorical = {0};
  expect_to_work(with_gaps(with_a_category(6, kCols, kNoise)), options, release);
}

void time_order_with_a_spike(Release release) {
  Problem problem = with_gaps(waves(3, kCols, 0.05));
  spoil_a_cell(problem, 40);
  RecoverOptions options = for_a_table();
  options.time = options.cells = true;
  expect_to_work(problem, options, release);
}

/// A cell is `value(step, the cell before, random)`.
template <class Value>
void expect_series_to_work(Index steps, Index groups, Value value) {
  Random random;
  Table truth(3, steps * groups);
  std::vector<double> times;
  std::vector<Index> members;
  for (Index j = 0; j < truth.cols; ++j) {
    times.push_back(static_cast<double>(j % steps));
    members.push_back(j / steps);
    for (Index i = 0; i < truth.rows; ++i)
      truth(i, j) = value(times.back(), j % steps > 0 ? truth(i, j - 1) : kGap, random);
  }
  const Problem problem = with_gaps(truth);
  MatrixView<double> view = problem.view();
  view.order = {times.data(), groups > 1 ? members.data() : nullptr};
  RecoverOptions options = for_a_table();
  options.time = true;
  expect_the_same(recover(view, options).model, view);
}

void random_walks(Release) {
  expect_series_to_work(1000, 1, [](double t, double last, Random& random) {
    return (t > 0 ? last : 0) + random.normal();
  });
}

void daylight(Release) {
  expect_series_to_work(1000, 1, [](double t, double, Random& random) {
    return std::max(0.0, std::sin(2 * kPi * t / 24)) * (5 + random.normal()) +
           0.05 * random.normal();
  });
}

void meters(Release) {
  expect_series_to_work(1000, 1, [](double t, double last, Random& random) {
    return (t > 0 ? last : 0) + random.uniform();
  });
}

void growth_in_groups(Release) {
  expect_series_to_work(12, 80, [](double t, double last, Random& random) {
    return t > 0 ? last + 20 / t + random.normal() : 50 + 5 * random.normal();
  });
}

void a_series_copied_in_part(Release release) {
  RecoverOptions options = for_a_table();
  options.time = true;
  const Problem problem = with_gaps(waves(3, kCols, 0.05));
  Model<double> twin = copied(recover(problem.view(), options).model, release);
  twin.filler.sequence.sample_times.pop_back();
  try {
    completed(twin, problem.view());
    EXPECT(false);
  } catch (const std::invalid_argument& error) {
    EXPECT(std::strstr(error.what(), "sample_times") != nullptr);
  }
}

void censored_cells(Release) {
  constexpr double kLimit = -0.5;
  Table table = rank_two(5, kCols, kNoise);
  for (Index j = 0; j < kCols; ++j) {
    if (table(0, j) < kLimit) table(0, j) = kGap;
  }
  MatrixView<double> view = view_of(table);
  view.max_value = {&kLimit, 0, 0};
  expect_the_same(recover(view, for_a_table()).model, view);
}

struct Scenario {
  const char* name;
  Release since;
  void (*check)(Release);
};

constexpr Scenario kScenarios[] = {
    {"noisy numbers", Release::v0_1, noisy_numbers},
    {"exact numbers", Release::v0_1, exact_numbers},
    {"deferred filling", Release::v0_2, deferred_filling},
    {"bad cells", Release::v0_2, bad_cells},
    {"categories", Release::v0_3, categories},
    {"time order with a spike", Release::v0_3, time_order_with_a_spike},
    {"random walks", Release::v0_3, random_walks},
    {"daylight", Release::v0_3, daylight},
    {"meters", Release::v0_3, meters},
    {"growth in groups", Release::v0_3, growth_in_groups},
    {"a series copied in part", Release::v0_3, a_series_copied_in_part},
    {"censored cells", Release::v0_3, censored_cells},
};

}  // namespace

int main(int argc, char** argv) {
  const std::map<std::string, Release> releases{
      {"0.1", Release::v0_1}, {"0.2", Release::v0_2}, {"0.3", Release::v0_3}};
  const Release release = releases.at(argc > 1 ? argv[1] : "0.3");
  for (const Scenario& scenario : kScenarios) {
    if (release < scenario.since) continue;
    std::printf("%s\n", scenario.name);
    try {
      scenario.check(release);
    } catch (const std::exception& error) {
      std::printf("threw: %s\n", error.what());
      ++failures;
    }
  }
  return failures > 0;
}
