#include "bases/legendre.hpp"

#include "linalg/products.hpp"

namespace robustmc::detail {
namespace {

// From the asymptotic roots, the error falls from 1e-2 to rounding.
constexpr int kNewtonSteps = 4;
// The degrees of each parity that go into one product.
constexpr Index kDegreesAtOnce = 16;

// The orthonormal polynomials at some points, times a factor for each, one degree after another.
struct Recurrence {
  Recurrence(const Reals& at, const Reals& factors)
      : points(at), before(Reals::Zero(at.size())), values(factors / std::sqrt(2.0)) {}

  // t p_n = link(n + 1) p_(n+1) + link(n) p_(n-1)
  static double link(double n) { return n / std::sqrt(std::abs(4 * n * n - 1)); }
  void advance() {
    before = (points * values - link(degree) * before) * (1 / link(degree + 1));
    before.swap(values);
    degree += 1;
  }

  const Reals& points;
  Reals before, values;
  double degree = 0;
};

}  // namespace

Legendre::Legendre(Index size) : nodes_(divide_up(size, 2)) {
  const auto m = static_cast<double>(size);
  for (Index k = 0; k < nodes_.size(); ++k)
    nodes_[k] = -std::cos(std::acos(-1.0) * (static_cast<double>(k) + 0.75) / (m + 0.5));
  const Reals ones = Reals::Ones(nodes_.size());
  for (int step = 0; step < kNewtonSteps; ++step) {
    Recurrence p(nodes_, ones);
    while (p.degree < m) p.advance();
    // (1 - t^2) p_m' = (2 m + 1) link(m) p_(m-1) - m t p_m
    nodes_ -= (1 - nodes_.square()) * p.values /
              ((2 * m + 1) * Recurrence::link(m) * p.before - m * nodes_ * p.values);
  }
  Reals squares = Reals::Zero(nodes_.size());  // Christoffel's formula for 1 / w_k
  for (Recurrence p(nodes_, ones); p.degree < m; p.advance()) squares += p.values.square();
  root_weights_ = squares.rsqrt();
}

Mat<double> Legendre::transformed(const Mat<double>& x, bool forward) const {
  const Index m = x.rows(), half = nodes_.size();
  // The even and the odd part of the signals, at the nodes up to 0.
  Mat<double> parts[2] = {Mat<double>::Zero(half, x.cols()), Mat<double>::Zero(half, x.cols())};
  for (Index k = 0; k < half && forward; ++k) {
    parts[0].row(k) = (x.row(k) + x.row(m - 1 - k)) / (2 * k == m - 1 ? 2 : 1);
    parts[1].row(k) = x.row(k) - x.row(m - 1 - k);
  }
  Mat<double> out(m, x.cols()), values(half, 2 * kDegreesAtOnce), some;
  Recurrence p(nodes_, root_weights_);
  for (Index first = 0; first < m; first += values.cols()) {
    const Index count = std::min(values.cols(), m - first);
    for (Index d = 0; d < count; ++d, p.advance())
      values.col(d % 2 * kDegreesAtOnce + d / 2) = p.values;
    for (const Index parity : {0, 1}) {
      const auto polynomials = values.middleCols(parity * kDegreesAtOnce, (count + 1 - parity) / 2);
      some.resize(polynomials.cols(), x.cols());
      if (forward) some = product<double>(polynomials, parts[parity], Product::adjoint_left);
      for (Index d = 0; d < polynomials.cols(); ++d) {
        if (forward) out.row(first + parity + 2 * d) = some.row(d);
        if (!forward) some.row(d) = x.row(first + parity + 2 * d);
      }
      if (!forward) add_product<double>(parts[parity], polynomials, some);
    }
  }
  for (Index k = 0; k < half && !forward; ++k) {
    out.row(m - 1 - k) = parts[0].row(k) - parts[1].row(k);
    out.row(k) = parts[0].row(k) + parts[1].row(k);
  }
  return out;
}

}  // namespace robustmc::detail
