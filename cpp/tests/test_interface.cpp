#include "helpers.hpp"
#include "robustmc/robustmc.hpp"

namespace robustmc::detail {

TEST_CASE_TEMPLATE("the public functions recover a planted matrix", S, double, Complex) {
  Random random(6);
  const Index m = 30, n = 400;
  const Mat<S> clean = times(draw<S>(m, 3, random), draw<S>(3, n, random));
  Mat<S> data = clean;
  std::vector<std::uint8_t> planted(n);
  for (Index j = 0; j < n; j += 10) {
    data.col(j) += draw<S>(m, 1, random);
    planted[j] = 1;
  }
  for (Index i = 0; i < data.size(); ++i) {
    if (random.uniform() < 0.15) data(i) = kNaN;
  }
  const auto view = column_major(data.data(), m, n);
  RecoverOptions options;
  options.n_threads = 3;
  const Fit<S> fit = recover(view, options);
  CHECK(fit.model.rank() == 3);
  CHECK(fit.columns.outliers == planted);
  CHECK(filter(fit.model, view).outliers == planted);
  CHECK(diagnose(fit.model, view).observations_per_dof > 5);

  Mat<S> filled(m, n);
  complete(fit.model, view, {filled.data(), 1, m});
  CHECK(distance<S>(filled.middleCols(1, 9), clean.middleCols(1, 9)) < 1e-11);
  CHECK(solve_convex(view).gap <= 1e-7);
}

TEST_CASE("bad arguments throw") {
  const double values[] = {1, 2, 3, 4, 5, kInfinity};
  const auto view = column_major(values, 2, 2);
  RecoverOptions options;
  options.rank = 3;
  CHECK_THROWS_AS(recover(view, options), std::invalid_argument);
  CHECK_THROWS_AS(recover(column_major(values, 2, 3)), std::invalid_argument);
  CHECK_THROWS_AS(recover(column_major(values, 2, 0)), std::invalid_argument);
  CHECK_THROWS_AS(recover(column_major<double>(nullptr, 2, 2)), std::invalid_argument);
  CHECK_THROWS_AS(filter(Model<double>{}, view), std::invalid_argument);
}

}  // namespace robustmc::detail
