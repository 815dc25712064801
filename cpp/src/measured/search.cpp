#include "measured/search.hpp"

#include <map>

#include "linalg/decompositions.hpp"
#include "linalg/shrinkage.hpp"
#include "linalg/statistics.hpp"
#include "model/objective.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail::measured {
namespace {

const struct SearchTuning {
  // For each entry, the gains of a step at which EM ends: while every direction is clearly needed,
  // while one is in doubt, and at the last.
  Tunable<double> rough_gain{"measured.rough_gain", 1e-2};
  Tunable<double> judging_gain{"measured.judging_gain", 2e-4};
  Tunable<double> final_gain{"measured.final_gain", 2e-5};
  // A direction must be needed by so many samples, so that a few outliers cannot add one.
  Tunable<Index> least_support{"measured.least_support", 8};
} search_tuning;

// As in fit/em_steps.cpp: the degrees of freedom that prove something, over the parameters, and the
// limits on the share of the samples that may take all the weight.
constexpr double kSurplus = 1.5, kFewestClean = 0.1, kMostClean = 0.75;
// Tails this light are least squares.
constexpr double kPlainNu = 1e9;
// So many directions are tried at first, and afterwards as many as there are.
constexpr Index kFirstTried = 4;
// A sample nearly fits within this share of its size. The noise follows theirs until so many steps
// have not lowered it.
constexpr double kNearResidual = 0.1;
constexpr Index kIdleSteps = 5;

template <class S>
double n_parameters(const Em<S>& em, Index rank) {
  return static_cast<double>((rank + em.parameters().centered) *
                             std::max<Index>(0, em.n_seen() - rank));
}

template <class S>
double dof_of(const Em<S>& em, Index rank, const std::function<bool(Index)>& chosen = {}) {
  Index dof = 0;
  for (Index j = 0; j < em.set().size(); ++j) {
    if (!chosen || chosen(j)) dof += std::max<Index>(0, em.set()[j].size() - rank);
  }
  return static_cast<double>(dof);
}

// Those that the factors span without the samples that have a direction to themselves. Among few
// samples an outlier can take one, which the principal axes then mix with the others.
template <class S>
Mat<S> shared_directions(const Em<S>& em) {
  constexpr double kOwnLeverage = 0.9;
  const Index r = em.rank(), n = em.set().size();
  if (n < 4 * r) return Mat<S>::Identity(r, r);
  const Mat<S> factors = Mat<S>::NullaryExpr(
      n, r, [&](Index j, Index d) { return conj(em.posteriors()[j].factors[d]); });
  const Mat<S> weighted = scaled_rows<S>(factors, em.weights().sqrt());
  const Reals leverages = orthonormal_basis<S>(weighted).rowwise().squaredNorm();
  const Flags is_own = leverages > kOwnLeverage;
  const Mat<S> others = scaled_rows<S>(weighted, (!is_own).cast<double>());
  return svd<S>(others).v.leftCols(std::max<Index>(0, r - is_own.count()));
}

}  // namespace

template <class S>
double Search<S>::used_share(const Em<S>& em, Index rank) {
  // A sample with no more entries than the rank still shows some of the covariance. Without this,
  // curves of one to four visits stop at rank 2, and are predicted 5% worse.
  constexpr double kLeastDofShare = 0.125;
  return (n_parameters(em, rank) + 1) /
         std::max(dof_of(em, rank), kLeastDofShare * em.set().entries());
}

template <class S>
bool Search<S>::overdetermine(const Em<S>& em, const std::function<bool(Index)>& chosen) {
  return dof_of(em, em.rank(), chosen) >= kSurplus * (n_parameters(em, em.rank()) + 1);
}

// However many samples share an operator, they show only the subspace as that operator sees it.
template <class S>
bool Search<S>::has_few_operators(const Em<S>& em) {
  // With up to so many equations for each parameter, EM ended at a wrong subspace in some trials.
  constexpr double kLeastEquations = 2.5;
  const ReadingSet<S>& set = em.set();
  const Operators<S>& operators = set.operators();
  if (operators.is_shared()) return false;
  Random random(0);
  const Mat<S> probe = random_matrix<S>(operators.n_features(), 1, random);
  const Vec<S> mix = random_matrix<S>(operators.n_rows(), 1, random);
  Reals keys(set.size());
  set.for_each(
      [&](Index j) { keys[j] = real(mix.dot(operators.apply(set[j].column, probe).col(0))); });
  std::map<double, Index> counts;
  for (const double key : keys) ++counts[key];
  Index equations = 0;
  for (const auto& [key, count] : counts)
    equations += std::min(count, em.parameters().terms.cols()) *
                 std::max<Index>(0, operators.n_rows() - em.rank());
  return counts.size() > 1 && 2 * length(counts) < set.size() && operators.n_rows() < em.n_seen() &&
         static_cast<double>(equations) < kLeastEquations * n_parameters(em, em.rank());
}

template <class S>
bool Search<S>::fits(const SamplePosterior<S>& posterior) const {
  return fits_to_rounding(posterior.misfit, posterior.energy, precision_);
}

template <class S>
bool Search<S>::is_exact(const Em<S>& em) const {
  return overdetermine(em, [&](Index j) { return fits(em.posteriors()[j]); });
}

template <class S>
void Search<S>::choose_tails(Em<S>& em) const {
  const double share = std::clamp(kSurplus * used_share(em, em.rank()), kFewestClean, kMostClean);
  const double observed = em.set().entries() / static_cast<double>(em.set().size());
  em.set_nu(options_.robust ? Objective::nu_for(share, observed, em.rank()) : kPlainNu);
}

template <class S>
bool Search<S>::descend(Em<S>& em, bool learns_terms, const std::function<bool(double)>& is_done) {
  const double entries = em.set().entries();
  double best = em.objective();
  for (Index step = 0, idle = 0; step < options_.max_iter; ++step) {
    if (context_.stopped()) return true;
    em.step(learns_terms);
    std::vector<double> shares;
    for (const SamplePosterior<S>& posterior : em.posteriors())
      shares.push_back(posterior.energy > 0 ? posterior.misfit / posterior.energy : 0);
    const double value = em.objective(), gain = (best - value) / entries;
    context_.report_iteration("refine", em.rank(), std::sqrt(median(shares)), value / entries);
    best = std::min(best, value);
    // The prior and the pooling of the noise are no part of the objective, so it may rise a little.
    idle = is_done(gain) ? idle + 1 : 0;
    if (idle == 2) return true;
  }
  return false;
}

// Each direction's loss over its penalty. Twice its parameters is Akaike's penalty, and also about
// the most that noise gives; the added 1 clears the scatter of that.
template <class S>
Reals Search<S>::margins(const Em<S>& em) const {
  const auto parameters = static_cast<double>(std::max<Index>(1, em.n_seen() - em.rank() + 1));
  const double penalty =
      2 * square(std::sqrt(parameters) + 1) / (1 - std::min(0.5, used_share(em, em.rank())));
  const Index support = std::clamp<Index>(em.set().size() / 4, 1, search_tuning.least_support);
  const Mat<double> losses = em.losses();
  return Reals::NullaryExpr(em.rank(), [&](Index d) {
    const Reals own = losses.col(d);
    const double most =
        std::max(own(smallest(-own, support)).minCoeff(), penalty / static_cast<double>(support));
    return own.min(most).sum() / penalty;
  });
}

template <class S>
Index Search<S>::most_rank(const Em<S>& em) const {
  Index rank = 0;
  while (rank < std::min(em.n_seen(), em.set().size() - 1) &&
         kSurplus * used_share(em, rank + 1) <= 1)
    ++rank;
  return rank;
}

template <class S>
void Search<S>::settle(Em<S>& em) {
  for (Index before = -1; em.rank() > 0 && std::exchange(before, em.rank()) != em.rank();) {
    descend(em, true, [&](double gain) {
      if (gain < search_tuning.judging_gain) return true;
      const double least = options_.rank ? 2 : margins(em).minCoeff();
      return least < 0 || (gain < search_tuning.rough_gain && (least > 1.5 || least < 0.5));
    });
    if (options_.rank) return;
    if (const Mat<S> shared = shared_directions(em); options_.robust && shared.cols() < em.rank()) {
      em.keep(shared);
      continue;
    }
    const Reals ratios = margins(em);
    Indices kept;
    for (Index d = 0; d < em.rank(); ++d) {
      if (ratios[d] > 1) kept.push_back(d);
    }
    if (length(kept) < em.rank())
      em.keep(Mat<S>::Identity(em.rank(), em.rank())(Eigen::placeholders::all, kept));
  }
}

template <class S>
Em<S> Search<S>::start(const ReadingSet<S>& set, const Mat<S>& center) {
  Em<S> em(set, {center, center.cols() > 0, {}}, 1, options_.tol);
  choose_tails(em);
  descend(em, true, [](double gain) { return gain < search_tuning.rough_gain; });
  return em;
}

template <class S>
Em<S> Search<S>::with_rank(Em<S> em) {
  const Index most = options_.rank.value_or(most_rank(em));
  while (em.rank() < most && (options_.rank || !(context_.stopped() || is_exact(em)))) {
    Em<S> wider = em;
    const Index count = std::min(most - em.rank(), std::max(kFirstTried, em.rank()));
    wider.grow(options_.rank ? count : 1, count, context_.random);
    choose_tails(wider);
    settle(wider);
    if (wider.rank() <= em.rank()) break;
    em = std::move(wider);
  }
  return em;
}

template <class S>
void Search<S>::conclude(Em<S>& em, bool learns_terms) {
  const bool is_level =
      descend(em, learns_terms, [](double gain) { return gain < search_tuning.final_gain; });
  status = is_level ? Status::converged : Status::max_iter;
}

// Heavy tails can settle on the samples that lack a feature, and never learn it. So where some
// nearly fit, the descent is made again from their noise, for as long as more samples then fit.
template <class S>
Em<S> Search<S>::with_near_samples(Em<S> em) {
  const auto n_exact = [&](const Em<S>& fit) {
    return std::count_if(fit.posteriors().begin(), fit.posteriors().end(),
                         [&](const SamplePosterior<S>& posterior) { return fits(posterior); });
  };
  while (is_exact(em) && !context_.stopped()) {
    Indices near;
    for (Index j = 0; j < em.set().size(); ++j) {
      const SamplePosterior<S>& posterior = em.posteriors()[j];
      if (!fits(posterior) && posterior.dof() > kLeastDof &&
          fits_to_rounding(posterior.misfit, posterior.energy, kNearResidual))
        near.push_back(j);
    }
    if (near.empty()) break;
    Em<S> other = em;
    double least = kInfinity;
    for (Index step = 0, idle = 0; step < options_.max_iter && idle < kIdleSteps; ++step) {
      std::vector<double> noises;
      for (const Index j : near)
        noises.push_back(other.posteriors()[j].misfit / other.posteriors()[j].dof());
      const double noise = other.own_variance() * median(std::move(noises));
      if (!(noise > 0)) break;
      idle = noise < 0.99 * least ? 0 : idle + 1;
      least = std::min(least, noise);
      other.set_noise(noise);
      other.step();
    }
    const Status before = status;
    conclude(other);
    if (n_exact(other) <= n_exact(em)) {
      status = before;
      break;
    }
    em = std::move(other);
  }
  return em;
}

#define INSTANTIATE(S) template class Search<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail::measured
