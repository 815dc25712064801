#include "helpers.hpp"
#include "linalg/products.hpp"
#include "linalg/shrinkage.hpp"
#include "robustmc/robustmc.hpp"

namespace robustmc::detail {
namespace {

TEST_CASE("a program's own operator, with error bars") {
  constexpr Index m = 20, k = 10, n = 120;
  Random random(5);
  const Mat<double> truth =
      product<double>(random_matrix<double>(m, 2, random), random_matrix<double>(2, n, random));
  const Mat<double> stack = random_matrix<double>(k, m * n, random);
  const auto map = [&](Product form) {
    return [&stack, form](Index j, const Matrix<double>& x) {
      return to_matrix(product<double>(stack.middleCols(j * m, m), as_eigen(x), form));
    };
  };
  Mat<double> y(k, n), sigma = Mat<double>::Constant(k, n, 1e-6);
  for (Index j = 0; j < n; ++j)
    y.col(j) = product<double>(stack.middleCols(j * m, m), truth.col(j));
  sigma.row(0).setOnes();
  for (Index p = 0; p < y.size(); ++p) y(p) += sigma(p) * random.normal();
  y.col(7) = random_matrix<double>(k, 1, random);

  auto view = column_major(y.data(), k, n);
  view.measured_by = {m, map(Product::plain), map(Product::adjoint_left), false};
  view.sigma = {sigma.data(), 1, k};
  const Fit<double> fit = robustmc::recover(view);
  CHECK(fit.model.rank() == 2);
  CHECK(fit.columns.outliers[7]);
  const Matrix<double> found = robustmc::signals(fit.model, view);
  CHECK((as_eigen(found) - truth).rightCols(n - 8).norm() < 1e-3);

  view.measured_by = stacked_operators(column_major(stack.data(), k, m), k * m * sizeof(double));
  const Matrix<double> again = robustmc::signals(fit.model, view);
  CHECK((as_eigen(again) - as_eigen(found)).norm() < 1e-9);
  view.measured_by.adjoint = [](Index, const Matrix<double>& x) {
    return Matrix<double>(m, x.cols);
  };
  CHECK_THROWS_AS(robustmc::recover(view), std::invalid_argument);
}

TEST_CASE("the state of one qubit") {
  const double readings[] = {1, 0.6, 0.8, 0};
  const quantum::States found = quantum::density_matrices(column_major(readings, 4, 1));
  CHECK(std::abs(found.density_matrices[0](1, 0) - Complex(0.3, 0.4)) < 1e-5);
}

TEST_CASE("frames that take turns to sample k-space") {
  constexpr Index height = 12, width = 10, frames = 16;
  Random random(6);
  const Mat<Complex> truth = random_matrix<Complex>(height * width, 1, random).replicate(1, frames);
  Matrix<Complex> kspace = to_matrix(truth);
  named_basis<Complex>(BasisName::fourier, {height, width}).to_coefficients(kspace);
  for (Complex& x : kspace.values) x = random.uniform() < 0.5 ? kNaN : x + 1e-3 * random.normal();
  const imaging::Reconstruction found =
      imaging::reconstruct(column_major(kspace.values.data(), kspace.rows, frames), height, width);
  CHECK((as_eigen(found.images) - truth).norm() < 0.05 * truth.norm());
}

}  // namespace
}  // namespace robustmc::detail
