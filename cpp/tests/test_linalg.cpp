#include "helpers.hpp"
#include "linalg/masked_least_squares.hpp"
#include "linalg/shrinkage.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail {

TEST_CASE_TEMPLATE("thresholding lowers planted singular values", S, double, Complex) {
  Random random(1);
  ThreadPool pool(2);
  for (const auto& [rows, cols] : {std::pair<Index, Index>{90, 70}, {8, 60}}) {
    const Mat<S> u = orthonormal_basis<S>(draw<S>(rows, 5, random));
    const Mat<S> v = orthonormal_basis<S>(draw<S>(cols, 5, random));
    // The second spectrum is wider than one Gram matrix can resolve.
    for (const double ratio : {2.0, 1e3}) {
      const Reals values = Reals::NullaryExpr(5, [&](Index i) { return std::pow(ratio, -i); });
      const double threshold = values[3] / 1.5;
      SingularValueThresholding<S> thresholding(pool, random);
      const Svd<S> result = thresholding(compose(u, values, v), threshold);
      CHECK(result.values.size() == 4);
      CHECK(distance(compose(result.u, result.values, result.v),
                     compose<S>(u, (values - threshold).max(0), v)) < 1e-12);
    }
  }
}

TEST_CASE("column shrinkage takes the threshold off the norm") {
  CHECK(shrinkage_factor(5, 2) * 5 == doctest::Approx(3));
  CHECK(shrinkage_factor(1, 2) == 0);
  CHECK(shrinkage_factor(0, 0) == 0);
}

TEST_CASE_TEMPLATE("the SVD reproduces its matrix", S, double, Complex) {
  Random random(2);
  const Mat<S> a = draw<S>(30, 7, random);
  const Svd<S> result = svd<S>(a);
  CHECK(distance(compose(result.u, result.values, result.v), a) < 1e-13);
  CHECK(distance<S>(times<S>(result.u.adjoint(), result.u), Mat<S>::Identity(7, 7)) < 1e-14);
}

TEST_CASE_TEMPLATE("masked least squares meets the normal equations", S, double, Complex) {
  Random random(3);
  const Index m = 40;
  for (const Index k : {1, 4, 6, 13}) {
    // With the first rows nearly all of a direction, leaving them out needs the Householder path.
    for (const double weight : {1.0, 1e5}) {
      Mat<S> start = draw<S>(m, k, random);
      start(0, 0) *= weight;
      const TallMatrix<S> directions(orthonormal_basis<S>(start));
      const Indices rows = consecutive(m);
      const Index gaps = 9;
      Mat<S> x = draw<S>(m, 1, random), seen = directions.columns;
      x.topRows(gaps).setZero();
      seen.topRows(gaps).setZero();
      const Mat<S> correlation = times<S>(seen.adjoint(), x);
      const Reals ridge = Reals::LinSpaced(k, 1e-9, 1e-8);
      Mat<S> normal = times<S>(seen.adjoint(), seen);
      normal.diagonal().array() += ridge;

      for (const MaskedVector<S>& form :
           {MaskedVector<S>{x.data(), rows.data(), gaps, m, false},
            MaskedVector<S>{x.data() + gaps, rows.data() + gaps, m - gaps, m - gaps, true}}) {
        MaskedLeastSquares<S> solver(k);
        Mat<S> c(k, 1), packed(packed_size(k), 1);
        solver.set_problem(directions, form, correlation.data());
        solver.solve(ridge, c.data());
        solver.covariance(packed.data());
        CHECK(distance(times(normal, c), correlation) < 1e-13);
        CHECK(distance<S>(times(normal, unpack(packed.data(), k)), Mat<S>::Identity(k, k)) < 1e-9);
      }
    }
  }
}

TEST_CASE("quantiles agree with their tables") {
  CHECK(quantile({4, 1, 3, 2}, 0.5) == 2.5);
  CHECK(normal_upper_quantile(0.025) == doctest::Approx(1.959964));
  CHECK(20 * square(chi_quantile(20, 2.326348)) == doctest::Approx(37.566).epsilon(2e-3));
}

}  // namespace robustmc::detail
