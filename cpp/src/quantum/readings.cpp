#include "quantum/readings.hpp"

#include "linalg/products.hpp"

namespace robustmc::detail::tomography {
namespace {

// Groups go to the threads in tasks of about so many entries of the density matrix.
constexpr Index kEntriesPerTask = 1 << 14;

void walsh_hadamard(double* x, Index size) {
  for (Index half = 1; half < size; half *= 2) {
    for (double* low = x; low < x + size; low += 2 * half) {
      for (Index a = 0; a < half; ++a) {
        const double first = low[a], second = low[a + half];
        low[a] = first + second;
        low[a + half] = first - second;
      }
    }
  }
}

}  // namespace

Readings::Readings(ThreadPool& pool, const Reals& expectations, const Reals& shots)
    : pool_(pool),
      dimension_(std::llround(std::sqrt(static_cast<double>(expectations.size())))),
      starts_{0},
      sums_(pool.size()) {
  Indices words;
  for (Index x = 0; x < dimension_; ++x) {
    for (Index z = x == 0; z < dimension_; ++z) {
      Index word = 0, ys = 0;
      for (Index q = 0; dimension_ >> q > 1; ++q) {
        const Index flip = x >> q & 1, phase = z >> q & 1;
        word |= (2 * phase + (flip ^ phase)) << 2 * q;  // I, X, Y, Z
        ys += flip & phase;
      }
      if (std::isnan(expectations[word])) continue;
      words.push_back(word);
      phases_.push_back(z);
      signs_.push_back((ys + 1) / 2 % 2 ? -1 : 1);
    }
    if (length(words) == starts_.back()) continue;
    flips_.push_back(x);
    starts_.push_back(length(words));
  }
  misses = values = expectations(words);
  shot_variances.setZero(size());
  // The variance of a mean of signs, which a run of equal ones does not prove to be zero.
  if (shots.size() > 0)
    shot_variances = ((1 - values.square()).max(0) + 4 / shots(words)) / shots(words);
}

// As rho is Hermitian, the real part of a diagonal has only the words with an even number of Y, and
// its imaginary part only the others. One real transform of their sum gives both.
void Readings::add_group(Index group, const Parameters& x, double trace, const Reals& variances,
                         double dof, Sums& sums) {
  const Index d = dimension_, flip = flips_[group], end = 2 * d * rank_of(x);
  double *h = sums.transform.setZero(d).data(), *q = sums.slopes.setZero(d).data();
  sums.mirrored.resize(end);
  for (Index a = 0; a < end; ++a) sums.mirrored[a] = x[a ^ flip];
  for (Index first = 0; first < end; first += 2 * d) {
    const double *u = &x[first], *v = &sums.mirrored[first];
    for (Index a = 0; a < d; ++a) h[a] += u[a] * (v[a] - v[d + a]) + u[d + a] * (v[a] + v[d + a]);
  }
  walsh_hadamard(h, d);
  double product = 1;
  for (Index p = starts_[group]; p < starts_[group + 1]; ++p) {
    const double expected = signs_[p] * h[phases_[p]] / trace;
    const double miss = misses[p] = expected - values[p], base = dof * variances[p];
    const double slope = 2 * (dof + 1) * miss / (base + miss * miss);
    // A logarithm costs more than all the rest, so it is taken only when the product must not grow.
    if ((product *= 1 + miss * miss / base) > 1e100)
      sums.loss += std::log(std::exchange(product, 1));
    sums.along += slope * expected;
    q[phases_[p]] = signs_[p] * slope;
  }
  sums.loss += std::log(product);
  walsh_hadamard(q, d);
  for (Index a = 0; a < d; ++a) h[a] = q[a ^ flip];
  for (Index first = 0; first < end; first += 2 * d) {
    const double* v = &sums.mirrored[first];
    double* out = &sums.gradient[first];
    for (Index a = 0; a < d; ++a) out[a] += (q[a] + h[a]) * v[a] + (h[a] - q[a]) * v[d + a];
    for (Index a = 0; a < d; ++a) out[d + a] += (q[a] + h[a]) * v[d + a] + (q[a] - h[a]) * v[a];
  }
}

double Readings::loss(const Parameters& x, const Reals& variances, double dof,
                      Vec<double>& gradient) {
  const double trace = x.squaredNorm();
  const Index groups = length(flips_), each = std::max<Index>(1, kEntriesPerTask / dimension_);
  double total = 0, along = 0;
  gradient.setZero(x.size());
  const auto work = [&](Index task, int worker) {
    Sums& sums = sums_[worker];
    sums.gradient.setZero(x.size());
    sums.loss = sums.along = 0;
    for (Index group = task * each; group < std::min(groups, (task + 1) * each); ++group)
      add_group(group, x, trace, variances, dof, sums);
  };
  const auto merge = [&](Index, int worker) {
    gradient += sums_[worker].gradient;
    total += sums_[worker].loss;
    along += sums_[worker].along;
  };
  if (groups > each) {
    pool_.reduce(divide_up(groups, each), work, merge);
  } else {
    pool_.checkpoint();
    work(0, 0);
    merge(0, 0);
  }
  gradient = (gradient - 2 * along * x) / trace;
  return (dof + 1) * total;
}

Mat<Complex> factor_of(const Parameters& x, Index d) {
  return Mat<Complex>::NullaryExpr(d, x.size() / (2 * d), [&](Index a, Index r) {
    return Complex(x[2 * d * r + a], x[2 * d * r + d + a]);
  });
}

Mat<Complex> density_matrix_of(const Parameters& x, Index d) {
  const Mat<Complex> u = factor_of(x, d);
  Mat<Complex> rho = product<Complex>(u, u, Product::adjoint_right);
  rho.diagonal().array() += square(x[x.size() - 1]) / static_cast<double>(d);
  return (rho + rho.adjoint()) / (2 * x.squaredNorm());
}

}  // namespace robustmc::detail::tomography
