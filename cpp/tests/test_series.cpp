#include "helpers.hpp"
#include "robustmc/robustmc.hpp"

namespace robustmc::detail {
namespace {

TEST_CASE("interleaved groups in falling time are filled from their own courses") {
  constexpr Index kGroups = 2, kColumns = 160, kSpike = 81;
  Random random(0);
  std::vector<double> times;
  Indices groups;
  Mat<double> truth(3, kColumns);  // a wave, another, and a category that tells the group
  for (Index j = 0; j < kColumns; ++j) {
    groups.push_back(j % kGroups);
    times.push_back(static_cast<double>(kColumns - j / kGroups));
    const auto group = static_cast<double>(groups[j]);
    truth.col(j) << std::sin(times[j] / 4 + 3 * group) + 0.01 * random.normal(),
        std::cos(times[j] / 7) + group + 0.01 * random.normal(), group;
  }
  Mat<double> data = truth;
  for (Index j = 10; j < kColumns - 10; j += 9) data.col(j).setConstant(kNaN);
  data(0, kSpike) += 5;
  MatrixView<double> view = column_major(data.data(), 3, kColumns);
  view.order = {times.data(), groups.data()};
  RecoverOptions options;
  options.time = options.cells = options.center = options.scale = true;
  options.categorical = {2};
  const Model<double> model = recover(view, options).model;

  Mat<double> filled = data, low = data, high = data, drawn = data;
  complete(model, view, {filled.data(), 1, 3});
  CHECK((filled - truth).cwiseAbs().maxCoeff() < 0.3);
  interval(model, view, 0.9, {low.data(), 1, 3}, {high.data(), 1, 3});
  CHECK(low(0, 10) < high(0, 10));
  CHECK(high(0, 10) - low(0, 10) < 1);
  draw_completions<double>(model, view, {{drawn.data(), 1, 3}});
  CHECK((drawn - truth).topRows(2).cwiseAbs().mean() < 0.05);
}

}  // namespace
}  // namespace robustmc::detail
