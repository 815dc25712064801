#include "measured/held_out.hpp"

#include "linalg/statistics.hpp"

namespace robustmc::detail::measured {
namespace {

// This share of the cells is hidden, but at most so many, and is forgotten in so many steps.
constexpr double kHiddenShare = 0.1, kMostHidden = 20'000;
constexpr int kForgettingSteps = 4;
// With fewer cells nothing is stated, and no more quantiles than the second are kept.
constexpr Index kLeastTested = 20, kMostQuantiles = 1000;

// What the errors are measured in. Under an operator a row is no feature, so all share one.
template <class S>
struct Spreads {
  Spreads(const ReadingSet<S>& set, Index count)
      : medians(Vec<S>::Zero(count)), variances(Reals::Zero(count)), observed(variances) {
    std::vector<std::vector<S>> lists(count);
    for (Index j = 0; j < set.size(); ++j) {
      for (Index a = 0; a < set[j].size(); ++a)
        lists[place(set[j].rows[a])].push_back(set[j].values[a]);
    }
    for (Index i = 0; i < count; ++i) {
      if (lists[i].empty()) continue;
      const Vec<S> values = as_eigen(lists[i]);
      medians[i] = median_of<S>(values);
      variances[i] = (values.array() - values.mean()).abs2().mean();
      observed[i] = static_cast<double>(values.size());
    }
  }
  Index place(Index row) const { return medians.size() > 1 ? row : 0; }

  Vec<S> medians;
  Reals variances, observed;
};

}  // namespace

template <class S>
HeldOut hold_out(const Em<S>& em, std::uint64_t seed) {
  const ReadingSet<S>& set = em.set();
  const double share = std::min(kHiddenShare, kMostHidden / set.entries());
  const auto hidden_of = [&](Index j) {
    Random random(seed + set[j].column);
    Flags hidden(set[j].size());
    for (bool& is_hidden : hidden) is_hidden = random.uniform() < share;
    return hidden.all() ? Flags(!hidden) : hidden;  // so that every sample keeps its place
  };
  const ReadingSet<S> blind = set.changed([&](Index j) { return set[j].only(!hidden_of(j)); });
  Em<S> forgetful = em.on(blind);
  for (int step = 0; step < kForgettingSteps; ++step) forgetful.step();

  const Parameters<S>& parameters = forgetful.parameters();
  const auto images = set.measure(parameters.terms);
  const Index count = set.operators().is_identity() ? set.operators().n_rows() : 1;
  const Spreads<S> spreads(set, count);
  Reals errors = Reals::Zero(count), baselines = errors, tested = errors;
  std::vector<double> misses;
  for (Index j = 0; j < set.size(); ++j) {
    set.pool().checkpoint();
    const Flags hidden = hidden_of(j);
    if (!hidden.any()) continue;
    const SamplePosterior<S>& posterior = forgetful.posteriors()[j];
    const Mat<S> image = set.image(images, j);
    const Vec<S> fills = product<S>(image, posterior.regressors(parameters.centered));
    const Reals signals = posterior.signal_variances(image.rightCols(parameters.rank()));
    for (Index a = 0; a < hidden.size(); ++a) {
      const Index row = set[j].rows[a], i = spreads.place(row);
      if (!hidden[a] || spreads.variances[i] == 0) continue;
      const double squared = abs2(fills[a] - set[j].values[a]);
      const double variance = signals[a] + parameters.noise_of(row) + set[j].variances[a];
      misses.push_back(std::sqrt(squared / (posterior.scale() * variance)));
      errors[i] += squared / spreads.variances[i];
      baselines[i] += abs2(spreads.medians[i] - set[j].values[a]) / spreads.variances[i];
      tested[i] += 1;
    }
  }
  HeldOut result;
  if (length(misses) < kLeastTested) return result;
  Validation& validation = result.validation;
  validation.cells = length(misses);
  // Each feature counts as often as it has gaps, if there are any.
  Reals weights = (tested > 0).select(static_cast<double>(set.size()) - spreads.observed, 0);
  if (!(weights.sum() > 0)) weights = tested;
  const auto pooled = [&](const Reals& sums) {
    return std::sqrt((weights * sums / tested.max(1)).sum() / weights.sum());
  };
  validation.error = pooled(errors);
  validation.baseline = pooled(baselines);
  if (set.operators().is_identity()) {
    validation.errors = to_vector(Reals((errors / tested).sqrt()));
    validation.baselines = to_vector(Reals((baselines / tested).sqrt()));
  }
  std::sort(misses.begin(), misses.end());
  const Index kept = std::min(length(misses), kMostQuantiles);
  for (Index q = 0; q < kept; ++q)
    result.misses.push_back(misses[(2 * q + 1) * length(misses) / (2 * kept)]);
  return result;
}

#define INSTANTIATE(S) template HeldOut hold_out<S>(const Em<S>&, std::uint64_t);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail::measured
