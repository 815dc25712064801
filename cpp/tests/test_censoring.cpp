#include "helpers.hpp"
#include "linalg/truncated_normal.hpp"
#include "robustmc/robustmc.hpp"

namespace robustmc::detail {
namespace {

TEST_CASE("a truncated normal has the moments and quantiles of its own draws") {
  Random random(0);
  for (const auto& [low, high] :
       {std::pair{-kInfinity, -1.0}, {-0.5, 0.7}, {-2.0, 3.0}, {2.0, 2.2}, {8.0, kInfinity}}) {
    const TruncatedNormal inside(low, high);
    const Reals draws = Reals::NullaryExpr(20000, [&](Index) { return inside.draw(random); });
    CHECK(draws.minCoeff() >= low);
    CHECK(draws.maxCoeff() <= high);
    CHECK(std::abs(draws.mean() - inside.moments().first) < 0.02);
    CHECK(draws.square().mean() == doctest::Approx(inside.moments().second).epsilon(0.03));
    CHECK(std::abs((draws < inside.quantile(0.3)).cast<double>().mean() - 0.3) < 0.015);
    CHECK(inside.cdf(inside.quantile(0.3)) == doctest::Approx(0.3));
  }
  CHECK(TruncatedNormal(0, kInfinity).moments().first == doctest::Approx(0.7978845608));
}

TEST_CASE("cells below a limit are drawn there, beside a slipped decimal point") {
  constexpr Index kFeatures = 4, kColumns = 300;
  constexpr double kLimit = 0.6;
  Random random(0);
  Mat<double> truth(kFeatures, kColumns);
  for (auto column : truth.colwise()) {
    const double size = random.normal();
    for (double& x : column) x = std::exp(size + 0.15 * random.normal());
  }
  truth.col(0).setConstant(2);
  const auto below = truth.array() < kLimit;
  Mat<double> data = below.select(kNaN, truth), drawn = data;
  const Mat<double> limits = below.select(Mat<double>::Constant(kFeatures, kColumns, kLimit), kNaN);
  data(1, 0) *= 10;
  MatrixView<double> view = column_major(data.data(), kFeatures, kColumns);
  view.max_value = {limits.data(), 1, kFeatures};
  RecoverOptions options;
  options.cells = options.center = options.scale = true;
  const Model<double> model = recover(view, options).model;

  draw_completions<double>(model, view, {{drawn.data(), 1, kFeatures}});
  CHECK(below.select(drawn, 0).maxCoeff() < kLimit);
  CHECK(std::abs(drawn.array().log().mean() - truth.array().log().mean()) < 0.08);
  CHECK(std::abs(drawn(1, 0) - 2) < 1.5);
}

}  // namespace
}  // namespace robustmc::detail
