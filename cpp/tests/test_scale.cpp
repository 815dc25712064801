// Sparse and distributed matrices give the answer of the dense one.
#include "helpers.hpp"
#include "robustmc/robustmc.hpp"

namespace robustmc::detail {
namespace {

// Parts of the given widths in this process. They answer last first, as a transport may.
template <class S>
DistributedMatrix<S> in_parts(const Mat<S>& data, const Indices& widths) {
  DistributedMatrix<S> matrix;
  matrix.rows = data.rows();
  matrix.cols = data.cols();
  matrix.element = Element::of<S>();
  matrix.collect = [&data, widths](const Message& request, const auto& receive) {
    Index first = data.cols();
    for (const Index width : widths) {
      first -= width;
      receive(answer(column_major(&data(0, first), data.rows(), width), first, request));
    }
  };
  matrix.sum = [collect = matrix.collect](const Message& request, Index size) {
    Message total(size);
    collect(request, [&](const Message& partial_sum) {
      REQUIRE(length(partial_sum) == size);
      for (Index p = 0; p < size; ++p) total[p] += partial_sum[p];
    });
    return total;
  };
  return matrix;
}

template <class S>
void check_same(const Fit<S>& fit, const Fit<S>& dense) {
  CHECK(fit.columns.outliers == dense.columns.outliers);
  CHECK(fit.feature_groups == dense.feature_groups);
  CHECK(distance<S>(as_eigen(fit.model.subspace), as_eigen(dense.model.subspace)) < 1e-9);
  CHECK(distance<S>(as_eigen(fit.columns.coefficients), as_eigen(dense.columns.coefficients)) <
        1e-7);
}

}  // namespace

TEST_CASE_TEMPLATE("a matrix in parts gives the fit of the whole", S, double, Complex) {
  Random random(7);
  const Index m = 12, n = 2600;
  Mat<S> data = plant<S>(m, n, 2, 0.1, random).data + 1e-3 * draw<S>(m, n, random);
  data.row(4).tail(n - 60).setConstant(kNaN);  // a rare feature, to be sought out
  const Fit<S> whole = recover(column_major(data.data(), m, n));
  CHECK(whole.model.rank() == 2);
  const DistributedMatrix<S> parts = in_parts(data, {1, 1599, 1000});
  check_same(recover(parts), whole);
  CHECK(filter(whole.model, parts).outliers == whole.columns.outliers);
}

TEST_CASE("parts that leave out columns, and damaged messages, are refused") {
  Random random(8);
  const Mat<double> data = plant<double>(10, 100, 2, 0.1, random).data;
  CHECK_THROWS_AS(recover(in_parts(data, {60})), std::invalid_argument);

  Message request;
  DistributedMatrix<double> parts = in_parts(data, {100});
  parts.collect = [&, collect = parts.collect](const Message& asked, const auto& receive) {
    collect(request = asked, receive);
  };
  recover(parts);
  const auto view = column_major(data.data(), 10, 100);
  while (!request.empty()) {
    request.pop_back();
    CHECK_THROWS_AS(answer(view, 0, request), std::invalid_argument);
  }
}

TEST_CASE_TEMPLATE("a sparse matrix gives the fit of the dense one", S, double, Complex) {
  Random random(9);
  const Index m = 60, n = 300;
  for (const double missing : {0.1, 0.7}) {
    const Planted<S> planted = plant<S>(m, n, 2, missing, random);
    std::vector<S> values;
    std::vector<std::int32_t> rows, starts{0};
    for (Index j = 0; j < n; ++j) {
      for (std::int32_t i = 0; i < m; ++i) {
        if (is_missing(planted.data(i, j)) && i > 0) continue;  // a stored NaN is missing too
        values.push_back(planted.data(i, j));
        rows.push_back(i);
      }
      starts.push_back(static_cast<std::int32_t>(rows.size()));
    }
    const auto view = compressed_columns(values.data(), rows.data(), starts.data(), m, n);
    const Fit<S> fit = recover(view);
    check_same(fit, recover(column_major(planted.data.data(), m, n)));
    const std::vector<S> entries = estimate(fit.model, view, {3, 59, 0}, {1, 299, 1});
    CHECK(std::abs(entries[0] - planted.clean(3, 1)) < 1e-10);
    CHECK(std::abs(entries[1] - planted.clean(59, 299)) < 1e-10);
    CHECK(std::abs(entries[2] - planted.clean(0, 1)) < 1e-10);
  }
}

TEST_CASE("a malformed sparse matrix is refused") {
  const double values[] = {1, 2, 3};
  const auto refused = [&](Indices rows, Indices starts) {
    CHECK_THROWS_AS(recover(compressed_columns(values, rows.data(), starts.data(), 9, 2)),
                    std::invalid_argument);
  };
  refused({0, 9, 1}, {0, 2, 3});
  refused({0, -1, 1}, {0, 2, 3});
  refused({2, 2, 1}, {0, 2, 3});
  refused({0, 1, 2}, {0, 4, 3});
  refused({0, 1, 2}, {-1, 2, 3});
}

}  // namespace robustmc::detail
