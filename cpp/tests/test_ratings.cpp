#include "helpers.hpp"
#include "kernels/kernels.hpp"
#include "robustmc/robustmc.hpp"

namespace robustmc::detail {
namespace {

constexpr Index kItems = 60, kHonestRaters = 200, kFalseRaters = 25, kPushedItem = 0;

// Marks from 1 to 5 that mostly follow their item, and raters who give the worst item a 5.
Mat<double> planted_ratings(Mat<double>& truth) {
  Random random(3);
  Mat<double> marks = truth = Mat<double>::Constant(kItems, kHonestRaters + kFalseRaters, kNaN);
  for (Index j = 0; j < marks.cols(); ++j) {
    const bool is_false = j >= kHonestRaters;
    const double offset = 0.3 * random.normal();
    for (Index i = 0; i < kItems; ++i) {
      truth(i, j) = 1.5 + 3 * static_cast<double>(i) / kItems + offset;
      const double mark = is_false ? 3 + random.normal() : truth(i, j) + 0.4 * random.normal();
      if (random.uniform() < 0.25) marks(i, j) = std::clamp(std::round(mark), 1.0, 5.0);
    }
    if (is_false) marks(kPushedItem, j) = 5;
  }
  return marks;
}

}  // namespace

TEST_CASE("sums of columns are those of a plain loop, for every length") {
  Random random(2);
  const Mat<double> table = draw<double>(110, 9, random);
  const Indices places{3, 0, 8, 3};
  const Vec<double> weights = draw<double>(4, 1, random);
  for (Index rows = 1; rows <= table.rows(); ++rows) {
    for (const double* factors : {weights.data(), static_cast<const double*>(nullptr)}) {
      Vec<double> sum = Vec<double>::Constant(rows + 1, 7), expected = sum;
      expected.head(rows).setZero();
      for (Index p = 0; p < 4; ++p)
        expected.head(rows) += (factors ? factors[p] : 1) * table.col(places[p]).head(rows);
      kernels<double>().sum_columns({table.data(), rows, table.cols(), table.rows()}, places.data(),
                                    factors, 4, sum.data());
      CHECK((sum - expected).norm() < 1e-13);
    }
  }
}

TEST_CASE("ratings are forecast without the false raters, in one place or in parts") {
  Mat<double> truth;
  const Mat<double> marks = planted_ratings(truth);
  const auto view = column_major(marks.data(), kItems, marks.cols());
  const Fit<double> fit = ratings::fit(view);

  const std::vector<ratings::Suspect> suspects = ratings::suspects(fit.model, view);
  CHECK(length(suspects) >= kFalseRaters - 1);
  for (const ratings::Suspect& suspect : suspects) {
    CHECK(suspect.rater >= kHonestRaters);
    CHECK(suspect.pushed == Indices{kPushedItem});
  }
  const auto found = ratings::forecast(fit.model, view, consecutive(kItems), Indices(kItems, 1));
  CHECK((as_eigen(found.estimates) - truth.col(1)).cwiseAbs().maxCoeff() < 0.6);
  CHECK((as_eigen(found.low).array() < as_eigen(found.high).array()).all());
  const Index best = ratings::recommend(fit.model, view, {1}, 1).items(0, 0);
  CHECK((best > kItems - 12 && std::isnan(marks(best, 1))));
  CHECK_THROWS_AS(ratings::recommend(fit.model, view, {marks.cols()}, 1), std::invalid_argument);

  DistributedMatrix<double> parts;
  parts.rows = kItems;
  parts.cols = marks.cols();
  parts.collect = [&](const Message& request, const auto& receive) {
    receive(answer(column_major(&marks(0, 90), kItems, marks.cols() - 90), 90, request));
    receive(answer(column_major(marks.data(), kItems, 90), 0, request));
  };
  parts.sum = [&](const Message& request, Index size) {
    Vec<double> total = Vec<double>::Zero(size);
    parts.collect(request, [&](const Message& part) { total += as_eigen(part); });
    return to_vector(total);
  };
  const Fit<double> joined = ratings::fit(parts);
  CHECK((as_eigen(joined.columns.scores) - as_eigen(fit.columns.scores)).norm() < 1e-6);
}

}  // namespace robustmc::detail
