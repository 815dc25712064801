#include "quantum/state.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "linalg/quasi_newton.hpp"
#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail::tomography {
namespace {

const struct StateTuning {
  // The tails of a reading. They let a fifth of the readings be wrong.
  Tunable<double> dof{"state.dof", 4};
  // What a parameter costs in Akaike's criterion.
  Tunable<double> penalty{"state.penalty", 2};
  // A descent ends when its steps gain less than this, in twice the log likelihood.
  Tunable<double> least_gain{"state.least_gain", 0.01};
} state_tuning;

// The excess variance stays above this, which is rounding, and is learnt in so many rounds.
constexpr double kLeastExcess = 1e-24;
constexpr Index kMostRounds = 60, kMostDescentSteps = 200;
// A new column of U starts at this share of the trace.
constexpr double kNewShare = 0.01;
// Two fits are rivals if their criteria are within the first, and their distance, beside their own
// size, is above the second.
constexpr double kRivalMargin = 6, kRivalDistance = 0.5;

struct Candidate {
  Parameters x;
  double excess = 0, criterion = kInfinity;
};

double n_parameters(const Readings& readings, const Parameters& x) {
  const Index r = readings.rank_of(x);
  return static_cast<double>(r * (2 * readings.dimension() - r) - (x[x.size() - 1] == 0));
}

// Steps towards the likeliest excess, for the share of the readings that the parameters leave free.
double next_excess(const Readings& readings, double excess, double free_share) {
  const double dof = state_tuning.dof;
  const Reals squares = readings.misses.square();
  for (int step = 0; step < 4; ++step) {
    const Reals variances = readings.shot_variances + excess;
    const Reals weights = (variances.minCoeff() / variances).square();
    const Reals robust = (dof + 1) * squares / (dof + squares / variances) / free_share;
    excess = std::max(kLeastExcess,
                      (weights * (robust - readings.shot_variances)).sum() / weights.sum());
  }
  return excess;
}

// The excess starts large, where the loss is nearly least squares, and falls with the misses.
Candidate descended(Readings& readings, Candidate fit) {
  const double count = n_parameters(readings, fit.x), n = static_cast<double>(readings.size());
  const double free_share = std::max(1 - count / n, 0.25);
  Vec<double> gradient;
  Reals variances = readings.shot_variances + fit.excess;
  const auto loss = [&](const Parameters& x, Vec<double>& slope) {
    return readings.loss(x, variances, state_tuning.dof, slope);
  };
  fit.criterion = kInfinity;
  for (Index round = 0; round < kMostRounds; ++round) {
    minimize(loss, fit.x, state_tuning.least_gain * std::max(1.0, n / 100), kMostDescentSteps);
    loss(fit.x.normalized(), gradient);
    fit.x.normalize();
    fit.excess = next_excess(readings, fit.excess, free_share);
    variances = readings.shot_variances + fit.excess;
    const double before =
        std::exchange(fit.criterion,
                      loss(fit.x, gradient) + variances.log().sum() + state_tuning.penalty * count);
    if (before - fit.criterion < std::max(1.0, n / 100)) break;
  }
  return fit;
}

Parameters with_columns(const Parameters& x, Index entries, double share, Random& random) {
  Parameters wider(x.size() + entries);
  const double size = std::sqrt(share / static_cast<double>(entries));
  wider << x.head(x.size() - 1),
      Vec<double>::NullaryExpr(entries, [&](Index) { return size * random.normal(); }), x.tail(1);
  return wider;
}

// From near the fully mixed state, the first steps lead to the leading eigenvectors of the
// readings.
Candidate from_scratch(Readings& readings, Index rank, bool is_white, Random& random) {
  const Index entries = 2 * readings.dimension() * rank;
  Candidate fit{with_columns(Vec<double>::Ones(1), entries, kNewShare, random),
                readings.values.square().mean() + kLeastExcess};
  fit = descended(readings, std::move(fit));
  if (is_white) return fit;
  fit.x[entries] = 0;  // where its slope is zero
  fit.excess += readings.values.square().mean();
  return descended(readings, std::move(fit));
}

bool are_rivals(const Candidate& one, const Candidate& other, Index d) {
  if (std::abs(one.criterion - other.criterion) > kRivalMargin) return false;
  const Mat<Complex> a = density_matrix_of(one.x, d), b = density_matrix_of(other.x, d);
  return (a - b).norm() > kRivalDistance * std::max(a.norm(), b.norm());
}

}  // namespace

State fit_state(Readings& readings, std::optional<Index> rank, Random random) {
  const Index d = readings.dimension(), n = readings.size();
  if (n == 0) return {Mat<Complex>::Identity(d, d) / static_cast<double>(d), 0, 0, true};
  Candidate best = from_scratch(readings, rank.value_or(1), !rank, random);
  Candidate other = from_scratch(readings, rank.value_or(1), !rank, random);
  if (other.criterion < best.criterion) std::swap(best, other);
  for (Index r = 2; !rank && r < d && best.excess + readings.shot_variances.sum() > kLeastExcess;
       ++r) {
    Candidate wider{with_columns(best.x, 2 * d, kNewShare, random), best.excess};
    if (n_parameters(readings, wider.x) > static_cast<double>(n)) break;
    wider = descended(readings, std::move(wider));
    if (!(wider.criterion < best.criterion)) break;
    best = std::move(wider);
  }
  // White noise that is not there only fades as the fourth power of c.
  if (Candidate pure = best; !rank && square(best.x[best.x.size() - 1]) < kNewShare) {
    pure.x[pure.x.size() - 1] = 0;
    pure = descended(readings, std::move(pure));
    if (pure.criterion < best.criterion) best = std::move(pure);
  }
  const double shot_variance = median(to_vector(readings.shot_variances));
  const bool are_few = n < d * d - 1 && static_cast<double>(n) < n_parameters(readings, best.x);
  return {density_matrix_of(best.x, d), std::sqrt(shot_variance + best.excess),
          std::sqrt(shot_variance), are_few || are_rivals(best, other, d)};
}

Mat<Complex> nearest_state(const Mat<Complex>& hermitian, std::optional<Index> rank) {
  const Eigenpairs<Complex> pairs =
      eigenpairs<Complex>(hermitian, kInfinity, rank.value_or(hermitian.rows()));
  const Reals values = pairs.values.head(pairs.vectors.cols());
  double shift = -kInfinity;  // which leaves positive values that sum to 1
  for (Index count = 1; count <= values.size(); ++count)
    shift = std::max(shift, (values.head(count).sum() - 1) / static_cast<double>(count));
  const Mat<Complex> u = scaled_columns<Complex>(pairs.vectors, (values - shift).max(0).sqrt());
  const Mat<Complex> rho = product<Complex>(u, u, Product::adjoint_right);
  return (rho + rho.adjoint()) / (2 * u.squaredNorm());
}

}  // namespace robustmc::detail::tomography
