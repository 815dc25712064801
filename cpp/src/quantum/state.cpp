#include "quantum/state.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "linalg/quasi_newton.hpp"
#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail::tomography {
namespace {

const struct StateTuning {
  // The tails of a reading. They let a quarter of the readings be wrong.
  Tunable<double> dof{"state.dof", 3};
  // What a parameter costs in the criterion. Akaike's 2 is what a direction gains from noise alone,
  // and lets the rank of a depolarised state run away.
  Tunable<double> penalty{"state.penalty", 3};
  // A descent ends when its steps gain less than this, in twice the log likelihood.
  Tunable<double> least_gain{"state.least_gain", 0.01};
  // With white noise, the state is mixed in directions that the readings show only faintly. The fit
  // of the next rank then gets this share. Without it, measured ions lose half a percent of
  // fidelity.
  Tunable<double> next_share{"state.next_share", 0.25};
} state_tuning;

// The excess variance stays above this, which is rounding, and is learnt in so many rounds.
constexpr double kLeastExcess = 1e-24;
constexpr Index kMostRounds = 60, kMostDescentSteps = 200;
// A new column of U starts at this share of the trace.
constexpr double kNewShare = 0.01;
// Another fit is as good if its criterion is within the first, or if it misses no reading by more
// than the second.
constexpr double kRivalMargin = 6, kRivalMiss = 1e-3;
// Rivals are sought from so many fresh starts, or from one above this dimension.
constexpr Index kRivalStarts = 3, kMostSearchedDimension = 64;

struct Candidate {
  Parameters x;
  double excess = 0, criterion = kInfinity, largest_miss = kInfinity;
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
  fit.largest_miss = readings.misses.abs().maxCoeff();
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

// Makes `best` the best of some fresh starts too. True if another is as good, and far from it.
bool has_rival(Readings& readings, Candidate& best, bool is_white, Random& random) {
  const Index d = readings.dimension();
  std::vector<Candidate> others;
  for (Index start = 0; start < (d > kMostSearchedDimension ? 1 : kRivalStarts); ++start) {
    others.push_back(from_scratch(readings, readings.rank_of(best.x), is_white, random));
    if (others.back().criterion < best.criterion) std::swap(others.back(), best);
  }
  const Mat<Complex> rho = density_matrix_of(best.x, d);
  return std::any_of(others.begin(), others.end(), [&](const Candidate& other) {
    return (other.criterion < best.criterion + kRivalMargin || other.largest_miss < kRivalMiss) &&
           (density_matrix_of(other.x, d) - rho).norm() > kUnsettledDistance * rho.norm();
  });
}

}  // namespace

State fit_state(Readings& readings, std::optional<Index> rank, Random random) {
  const Index d = readings.dimension(), n = readings.size();
  if (n == 0) return {Mat<Complex>::Identity(d, d) / static_cast<double>(d), 0, 0, true};
  Candidate best = from_scratch(readings, rank.value_or(1), !rank, random);
  Parameters next;  // of one rank more
  for (Index r = 2; !rank && r < d && best.excess + readings.shot_variances.sum() > kLeastExcess;
       ++r) {
    Candidate wider{with_columns(best.x, 2 * d, kNewShare, random), best.excess};
    if (n_parameters(readings, wider.x) > static_cast<double>(n)) break;
    wider = descended(readings, std::move(wider));
    if (!(wider.criterion < best.criterion)) {
      next = std::move(wider.x);
      break;
    }
    best = std::move(wider);
  }
  const bool is_rivalled = has_rival(readings, best, !rank, random);
  // White noise that is not there fades only as the fourth power of c, so it is tried without.
  if (Candidate pure = best; !rank) {
    pure.x[pure.x.size() - 1] = 0;
    pure = descended(readings, std::move(pure));
    if (pure.criterion < best.criterion) best = std::move(pure);
  }
  const double shot_variance = median(to_vector(readings.shot_variances));
  // By generalised cross-validation, the variance of the error in a word that was not measured.
  const double count = n_parameters(readings, best.x),
               free = std::max(1.0, static_cast<double>(n) - count);
  const double noise = 1 / (readings.shot_variances + best.excess).inverse().mean();
  const double error = best.excess + noise * count / free;
  Mat<Complex> rho = density_matrix_of(best.x, d);
  if (next.size() > 0 && best.x[best.x.size() - 1] != 0)
    rho += state_tuning.next_share() * (density_matrix_of(next, d) - rho);
  const bool are_few = n < d * d - 1 && (free == 1 || is_unsettled(error, rho.squaredNorm(), d));
  return {std::move(rho), std::sqrt(shot_variance + best.excess), std::sqrt(shot_variance),
          are_few || is_rivalled};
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
