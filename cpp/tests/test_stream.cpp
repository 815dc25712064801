#include <filesystem>
#include <random>

#include "helpers.hpp"
#include "robustmc/robustmc.hpp"

namespace robustmc::detail {

TEST_CASE("a stream fills and flags planted samples, and goes on after a restart") {
  Random random(3);
  const Planted<double> planted = plant<double>(20, 500, 2, 0.2, random);
  const Mat<double> data = planted.data + 0.001 * draw<double>(20, 500, random);
  StreamOptions options;
  options.center = true;
  Stream stream(column_major(data.data(), 20, 200), options);
  Stream copy = stream;
  const Update whole = stream.update(column_major(&data(0, 200), 20, 300));
  for (Index j = 0; j < 300; ++j) {
    if (planted.outliers[200 + j]) CHECK(whole.outliers[j]);
    if (whole.outliers[j]) continue;
    CHECK((as_eigen(whole.filled).col(j) - planted.clean.col(200 + j)).cwiseAbs().maxCoeff() <
          0.01);
  }
  CHECK(std::count(whole.outliers.begin(), whole.outliers.end(), 1) < 34);
  CHECK(stream.subspace().cols == 2);

  const std::string path = (std::filesystem::temp_directory_path() /
                            ("robustmc_stream_" + std::to_string(std::random_device()()) + ".npz"))
                               .string();
  copy.update(column_major(&data(0, 200), 20, 130));
  copy.save(path);
  const Update rest = Stream::load(path).update(column_major(&data(0, 330), 20, 170));
  std::filesystem::remove(path);
  CHECK(as_eigen(rest.high) == as_eigen(whole.high).rightCols(170));
}

TEST_CASE("a stream in time order and groups carries each group through its gaps") {
  Random random(4);
  constexpr Index kSteps = 400;
  Mat<double> truth(3, kSteps), data(3, kSteps);
  std::vector<double> times;
  Indices groups;
  for (Index j = 0; j < kSteps; ++j) {
    times.push_back(static_cast<double>(j / 2));
    groups.push_back(j % 2);
    for (Index i = 0; i < 3; ++i) {
      truth(i, j) =
          (j < 2 ? 10.0 * static_cast<double>(j + i) : truth(i, j - 2)) + 0.05 * random.normal();
      data(i, j) = random.uniform() < 0.15 ? kNaN : truth(i, j);
    }
  }
  const auto part = [&](Index first, Index count) {
    MatrixView<double> view = column_major(&data(0, first), 3, count);
    view.order = {&times[first], &groups[first]};
    return view;
  };
  StreamOptions options;
  options.time = options.center = true;
  Stream stream(part(0, 300), options);
  CHECK_THROWS_AS(stream.update(column_major(&data(0, 300), 3, 1)), std::invalid_argument);
  const Update update = stream.update(part(300, 100));
  CHECK((as_eigen(update.filled) - truth.rightCols(100)).cwiseAbs().maxCoeff() < 0.5);
}

}  // namespace robustmc::detail
