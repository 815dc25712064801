#include "helpers.hpp"
#include "impute/calibration.hpp"
#include "impute/predictive_distribution.hpp"
#include "impute/records.hpp"
#include "impute/rehearsal_gaps.hpp"
#include "impute/stacking.hpp"
#include "impute/thrift.hpp"

namespace robustmc::detail {
namespace {

// Each record stands in `copies` columns, which differ only in the last of 8 features. Features 0
// to 2 are missing together, and feature 3 on its own.
TrainingSet<double> joined_sample(Index records, Index copies, ThreadPool& pool) {
  TrainingSet<double> training{8, {0}, {}, {}};
  Random of_copy(41);
  for (Index j = 0; j < records * copies; ++j) {
    Random random(j % records);
    const bool lacks_block = random.uniform() < 0.3, lacks_one = random.uniform() < 0.3;
    for (std::int32_t i = lacks_block ? 3 : 0; i < 8; ++i) {
      if (i == 3 && lacks_one) continue;
      training.features.push_back(i);
      training.values.push_back(i == 7 ? of_copy.normal() : random.normal());
    }
    training.starts.push_back(static_cast<std::int32_t>(training.values.size()));
  }
  training.records = link_records(pool, training);
  return training;
}

}  // namespace

TEST_CASE(
    "thrift gives up the stages that gain nothing, and keeps one that a single feature needs") {
  ThreadPool pool(2);
  Random random(8);
  Roster roster;
  roster.names = {"center/mean", "a/0", "a/1", "a/2", "b/0", "c/0"};
  roster.chains = {-1, 1, 1, 1, 4, 5};
  // a/2 and b/0 are nearly a/1. Only feature 0 has a use for c/0.
  Mat<double> errors(6, 4000);
  CellsByFeature cells(40);
  for (Index cell = 0; cell < errors.cols(); ++cell) {
    cells[cell % 40].push_back(cell);
    const double shared = 0.3 * random.normal();
    errors.col(cell) << shared + random.normal(), shared + 0.5 * random.normal(), shared,
        shared + 0.01 * random.normal(), shared + 0.01 * random.normal(),
        (cell % 40 == 0 ? 0.8 : 3) * shared;
  }
  const Flags all = Flags::Ones(6),
              kept = thrifty_forecasts(pool, errors, all, roster, cells, 3000);
  CHECK(kept[5]);
  CHECK(kept[2] + kept[4] == 1);
  CHECK(!kept[3]);
  CHECK(thrifty_forecasts(pool, errors, all, roster, cells, 300).all());
}

TEST_CASE("a rehearsal hides blocks as blocks, and copies together") {
  ThreadPool pool(2);
  const TrainingSet<double> training = joined_sample(300, 3, pool);
  REQUIRE(training.records.size() == 300);
  Index tested = 0;
  for (const Round& round :
       plan_rehearsal(pool, training, Flags::Constant(8, true), Random(1)).rounds) {
    const Indices hidden = sorted_set(round.hidden);
    const auto hides = [&](Index i, Index j) {
      return std::binary_search(hidden.begin(), hidden.end(), training.place_of(i, j));
    };
    for (const auto [i, j] : round.tested) {
      ++tested;
      for (Index k = 0; k < 8; ++k)
        CHECK(hides(k, (j + 300) % 900) == (k == i || (k < 3 && i < 3)));
    }
  }
  CHECK(tested > 1500);
}

TEST_CASE("least squares on the simplex meets the conditions of an optimum") {
  Random random(42);
  const Mat<double> errors = draw<double>(6, 9, random).array() + 0.3;
  const Mat<double> gram = times<double>(errors, errors.transpose());
  const Vec<double> prior = Vec<double>::Constant(6, 1. / 6);
  const Vec<double> weights = least_squares_on_simplex(gram, 0.1, prior, Flags::Constant(6, true));
  const Vec<double> slope = times<double>(gram, weights) + 0.1 * (weights - prior);
  CHECK(weights.sum() == doctest::Approx(1));
  CHECK(weights.minCoeff() >= 0);
  for (Index p = 0; p < 6; ++p) CHECK((weights[p] == 0 || slope[p] < slope.minCoeff() + 0.01));
}

TEST_CASE("a truncated distribution has the quantiles of the formula, however far out") {
  constexpr double kUnitWidth = 3.289868133696453;  // the variance of the standard logistic
  PredictiveDistribution distribution;
  const auto median_above = [&](double bound) {
    distribution.reset(bound, kInfinity);
    distribution.add(1, {0, kUnitWidth});
    distribution.normalize();
    return distribution.quantile(0.5);
  };
  CHECK(median_above(-kInfinity) == doctest::Approx(0));
  CHECK(median_above(0) == doctest::Approx(std::log(3)));
  CHECK(distribution.mass() == doctest::Approx(0.5));
  CHECK(median_above(2000) - 2000 == doctest::Approx(std::log(2)));
  CHECK(distribution.truncated(0) - 2000 == doctest::Approx(1).epsilon(0.03));
}

TEST_CASE("calibration inverts the distribution of the probabilities, to its very ends") {
  std::vector<double> probabilities;
  for (int p = 1; p < 2000; ++p) probabilities.push_back(square(p / 2000.0));
  CalibrationTables tables =
      calibration_tables(as_eigen(probabilities), {consecutive(length(probabilities))});
  tables.starts = {0, 0};  // the pooled table alone
  const Calibration calibration(tables, 0);
  CHECK(calibration.probability_for(0.3) == doctest::Approx(0.09).epsilon(1e-3));
  CHECK(calibration.probability_for(1) < 1);
  CHECK(calibration.probability_for(0) > 0);
}

}  // namespace robustmc::detail
