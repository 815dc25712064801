#include "helpers.hpp"
#include "robustmc/robustmc.hpp"

namespace robustmc::detail {

TEST_CASE_TEMPLATE("the public functions recover a planted matrix", S, double, Complex) {
  Random random(6);
  const Index m = 30, n = 400;
  const auto [clean, data, planted] = plant<S>(m, n, 3, 0.15, random);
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

TEST_CASE("a noisy fit knows its noise, and how sure its fills are") {
  Random random(7);
  const Index m = 6, n = 120;
  const Planted<double> planted = plant<double>(m, n, 1, 0.15, random);
  const Mat<double> noise = 0.05 * draw<double>(m, n, random), data = planted.data + noise;
  const auto view = column_major(data.data(), m, n);
  RecoverOptions options;
  options.n_threads = 2;
  options.defer_filling = true;
  const Model<double> deferred = recover(view, options).model, model = learn_filling(deferred);
  CHECK(deferred.validation().cells == 0);
  CHECK(model.validation().error < 0.6 * model.validation().baseline);
  CHECK(feature_noise(model)[0] == doctest::Approx(0.05 / std::sqrt(12)).scale(0).epsilon(0.4));

  Mat<double> low(m, n), high(m, n), first(m, n), second(m, n);
  interval(model, view, 0.9, {low.data(), 1, m}, {high.data(), 1, m});
  draw_completions<double>(model, view, {{first.data(), 1, m}, {second.data(), 1, m}});
  const Eigen::ArrayXXd truth = planted.clean + noise;
  const auto gaps = data.array().isNaN();
  const Index covered = (gaps && low.array() <= truth && truth <= high.array()).count();
  CHECK(covered > gaps.count() * 3 / 4);
  CHECK((gaps || first.array() == data.array()).all());
  // Two draws for a corrupt column can meet the same limit.
  CHECK((gaps && first.array() != second.array()).count() > gaps.count() * 4 / 5);
  CHECK_THROWS_AS(interval(model, view, 1, {low.data(), 1, m}, {high.data(), 1, m}),
                  std::invalid_argument);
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
  CHECK_THROWS_AS(recover(DistributedMatrix<double>{}), std::invalid_argument);

  Model<double> model = recover(view).model;
  double out[4];
  CHECK_THROWS_AS(complete(model, view, {out, 1, 1}), std::invalid_argument);
  CHECK_THROWS_AS(complete(model, view, {nullptr, 1, 2}), std::invalid_argument);
  CHECK_THROWS_AS(estimate(model, view, {0}, {2}), std::invalid_argument);
  CHECK_THROWS_AS(estimate(model, view, {0, 1}, {0}), std::invalid_argument);
  model.feature_scale[0] = 0;
  CHECK_THROWS_AS(filter(model, view), std::invalid_argument);
}

TEST_CASE("work that cannot fit throws before it begins") {
  const double value = 1;
  const Index huge = Index{1} << 45;
  CHECK_THROWS_AS(recover(strided(&value, 3, huge, 0, 0)), std::bad_alloc);
  CHECK_THROWS_AS(recover(strided(&value, huge, huge, 0, 0)), std::bad_alloc);
  CHECK_THROWS_AS(solve_convex(strided(&value, 1 << 20, 1 << 30, 0, 0)), std::bad_alloc);
}

TEST_CASE("an exception in a hook reaches the caller") {
  Random random(10);
  const Mat<double> data = plant<double>(8, 300, 2, 0.1, random).data;
  auto view = column_major(data.data(), 8, 300);
  RecoverOptions options;
  options.n_threads = 3;
  options.callback = [](const Progress&) -> bool { throw std::domain_error("callback"); };
  CHECK_THROWS_AS(recover(view, options), std::domain_error);
  options.callback = {};
  view.basis.of_column = [](Index j, double* out) {
    if (j == 250) throw std::range_error("basis");
    Eigen::Map<Mat<double>>(out, 8, 8).setIdentity();
  };
  CHECK_THROWS_AS(recover(view, options), std::range_error);
}

TEST_CASE("bands of gaps, a basis for each column, and clusters") {
  Random random(11);
  const Index m = 16, n = 160;
  RecoverOptions options;
  options.n_threads = 3;

  Planted<double> banded = plant<double>(m, n, 2, 0, random);
  for (Index j = 0; j < n; ++j) banded.data.col(j).segment(j % 2 * 10, 6).setConstant(kNaN);
  CHECK(recover(column_major(banded.data.data(), m, n), options).columns.outliers ==
        banded.outliers);

  // Column j's basis is the standard one, shifted by j places.
  Planted<double> shifted = plant<double>(m, n, 2, 0.2, random);
  for (Index j = 0; j < n; ++j)
    std::rotate(&shifted.data(0, j), &shifted.data(j % m, j), &shifted.data(0, j) + m);
  auto view = column_major(shifted.data.data(), m, n);
  view.basis.of_column = [](Index j, double* out) {
    std::fill_n(out, m * m, 0);
    for (Index i = 0; i < m; ++i) out[(i + j) % m + i * m] = 1;
  };
  CHECK(recover(view, options).columns.outliers == shifted.outliers);

  const Mat<double> first = plant<double>(m, 50, 2, 0, random).clean;
  const Mat<double> both = side_by_side<double>(first, plant<double>(m, 50, 2, 0, random).clean);
  Indices expected(100, 1);
  std::fill_n(expected.begin(), 50, 0);
  CHECK(cluster(column_major(both.data(), m, 100), ClusterOptions{options, 2}).labels == expected);
}

TEST_CASE_TEMPLATE("a tiny or degenerate matrix gives a sound fit or is refused", S, double,
                   Complex) {
  Random random(12);
  const auto pick = [&](std::vector<double> choices) {
    return choices[random.below(length(choices))];
  };
  Index fitted = 0;
  for (int trial = 0; trial < 150; ++trial) {
    const Index m = 1 + random.below(6), n = 1 + random.below(9);
    Mat<S> data = plant<S>(m, n, random.below(4), pick({0, 0.2, 0.7}), random).data;
    data *= pick({1, 1, 0, 1e-310, 1e300});
    const auto view = column_major(data.data(), m, n);
    RecoverOptions options;
    options.center = random.below(2);
    options.scale = random.below(2);
    options.refine = random.below(8);
    try {
      const Fit<S> fit = recover(view, options);
      const Mat<S> u = as_eigen(fit.model.subspace);
      CHECK(distance<S>(times<S>(u.adjoint(), u), Mat<S>::Identity(u.cols(), u.cols())) < 1e-8);
      Mat<S> filled(m, n);
      complete(fit.model, view, {filled.data(), 1, m});
      CHECK((filled.array() == data.array() || data.array().isNaN()).all());
      // Unit vectors have a spectral norm from 1 to the root of their number.
      const auto& flags = fit.columns.outliers;
      const auto flagged = static_cast<double>(std::count(flags.begin(), flags.end(), 1));
      const double ambiguity = diagnose(fit.model, view).ambiguity;
      CHECK(ambiguity >= std::min(flagged, 1.0) - 1e-3);
      CHECK(ambiguity <= std::sqrt(flagged) + 1e-3);
      // Every column is asked for, so that both calls do the same arithmetic.
      const S last = estimate(fit.model, view, Indices(n, 0), consecutive(n)).back();
      if (is_missing(data(0, n - 1)))
        CHECK((is_missing(last) ? is_missing(filled(0, n - 1)) : last == filled(0, n - 1)));
      ++fitted;
    } catch (const std::invalid_argument&) {
      CHECK(data.hasNaN());
    }
  }
  CHECK(fitted > 100);
}

}  // namespace robustmc::detail
