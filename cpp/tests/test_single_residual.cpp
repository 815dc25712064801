// The residual in single precision, in every build, against products by their definition.
#include "fit/single_residual.hpp"
#include "helpers.hpp"

namespace robustmc::detail {

TEST_CASE_TEMPLATE("a single-precision residual follows its factors", S, double, Complex) {
  Random random(5);
  ThreadPool pool(2);
  // No size is a multiple of a register, a tile or a band. The last has its values packed.
  for (const auto& [m, n, k, missing] : {std::tuple<Index, Index, Index, double>{5, 3, 1, 0},
                                         {251, 53, 11, 0.2},
                                         {497, 101, 27, 0.7}}) {
    const Planted<S> planted = plant<S>(m, n, k, missing, random);
    const auto masked = [&](const Mat<S>& a) -> Mat<S> {
      return planted.data.array().real().isNaN().select(S(0), a);
    };
    const ColumnSet<S> columns(pool, Reader<S>(column_major(planted.data.data(), m, n)),
                               consecutive(n));
    const Mat<S> center = draw<S>(m, 1, random);
    SingleResidual<S> residual(columns, center);
    Mat<S> expected = masked(planted.data.colwise() - center.col(0));
    const auto is_near = [](const Mat<S>& a, const Mat<S>& b) {
      return distance<S>(a, b) < 1e-5 * b.norm();
    };
    for (int step = 0; step < 2; ++step) {
      Mat<S> left = 1e-30 * draw<S>(m, k, random);
      const Mat<S> right = 1e30 * draw<S>(k, n, random), a = draw<S>(m, k + 1, random),
                   b = draw<S>(n, k + 2, random);
      residual.subtract(left, right);
      expected -= masked(times(left, right));
      if (step == 0) CHECK(is_near(residual.combination(b), times(expected, b)));
      CHECK(is_near(residual.correlation(a), times<S>(a.adjoint(), expected)));
      CHECK((residual.squares() / expected.colwise().squaredNorm().transpose().array() - 1)
                .abs()
                .maxCoeff() < 1e-5);
    }
  }
}

TEST_CASE("setting the residual again gives it seven digits, however small it is") {
  Random random(6);
  ThreadPool pool(1);
  const Mat<double> left = draw<double>(40, 3, random), right = draw<double>(3, 30, random),
                    rest = 1e-10 * draw<double>(40, 30, random), x = times(left, right) + rest;
  const ColumnSet<double> columns(pool, Reader<double>(column_major(x.data(), 40, 30)),
                                  consecutive(30));
  SingleResidual<double> residual(columns, Mat<double>(40, 0));
  residual.set(left, right);
  CHECK(distance<double>(residual.combination(Mat<double>::Identity(30, 30)), rest) <
        1e-5 * rest.norm());
}

}  // namespace robustmc::detail
