#include <doctest/doctest.h>

#include <cmath>

#include "robustmc/robustmc.hpp"

namespace robustmc {
namespace {

// G^H, by transforming the identity.
Matrix<Complex> forward_matrix(BasisName name, Index m) {
  Matrix<Complex> x(m, m);
  for (Index i = 0; i < m; ++i) x.values[i + i * m] = 1;
  named_basis<Complex>(name, {m}).to_coefficients(x);
  return x;
}

}  // namespace

TEST_CASE("the Fourier and cosine bases are those of their formulas") {
  const Index m = 7;
  const auto fourier = forward_matrix(BasisName::fourier, m),
             dct = forward_matrix(BasisName::dct, m);
  const double step = std::acos(-1.0) / m;
  for (int i = 0; i < m; ++i) {
    for (int k = 0; k < m; ++k) {
      CHECK(std::abs(fourier.values[k + i * m] -
                     std::polar(std::sqrt(1.0 / m), -2 * step * i * k)) < 1e-14);
      CHECK(std::abs(dct.values[k + i * m] -
                     std::sqrt((k ? 2.0 : 1.0) / m) * std::cos(step * k * (i + 0.5))) < 1e-14);
    }
  }
}

TEST_CASE("every named basis is undone by its inverse") {
  for (const BasisName name : {BasisName::fourier, BasisName::dct, BasisName::hadamard,
                               BasisName::legendre, BasisName::pauli}) {
    Matrix<Complex> x = forward_matrix(name, 64);
    named_basis<Complex>(name, {64}).to_signals(x);
    double error = 0;
    for (Index p = 0; p < 64 * 64; ++p) error += std::norm(x.values[p] - (p % 65 ? 0.0 : 1.0));
    CHECK(error < 1e-24);
  }
}

TEST_CASE("a named basis refuses what it cannot transform") {
  CHECK_THROWS_AS(named_basis<double>(BasisName::fourier, {8}), std::invalid_argument);
  CHECK_THROWS_AS(named_basis<double>(BasisName::hadamard, {6}), std::invalid_argument);
  CHECK_THROWS_AS(named_basis<Complex>(BasisName::pauli, {8}), std::invalid_argument);
  CHECK_THROWS_AS(named_basis<double>(BasisName::dct, {4, 0}), std::invalid_argument);
}

}  // namespace robustmc
