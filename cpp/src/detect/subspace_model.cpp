#include "detect/subspace_model.hpp"

#include "detect/cell_model.hpp"
#include "input/reader.hpp"

namespace robustmc::detail {
namespace {

template <class S>
void archive_subspace(const Archive& own, SubspaceModel<S>& model) {
  own("signals", model.subspace);
  own("center", model.center);
  own("in_basis", model.in_basis);
  own("feature_scale", model.feature_scale);
  own("categorical", model.categorical);
  own("ordered", model.ordered);
  own("score_unit", model.score_unit);
  archive_factors(own.part("scoring"), model.scoring);
  archive_factors(own.part("full_rank"), model.full_rank);
  own("origin", model.origin);
  own("to_subspace", model.to_subspace);

  const Index m = model.n_features(), r = length(model.scoring.strength);
  const auto fits = [&](const Factors<S>& factors) {
    return has_shape(factors, m) && factors.center.size() == model.center.size();
  };
  own.require(m > 0 && is_feature_scale(as_eigen(model.feature_scale)) &&
              has_shape(model.subspace, m, r) && fits(model.scoring) && fits(model.fullest()) &&
              length(model.origin) == r && has_shape(model.to_subspace, r, r));
  own.require(std::is_sorted(model.categorical.begin(), model.categorical.end()));
  for (const Index i : model.categorical)
    own.require(i >= 0 && i < m && std::isnan(model.feature_scale[i]));
}

void archive_cutoff(const Archive& own, Cutoff& cutoff) {
  own("threshold", cutoff.threshold);
  own("spread", cutoff.spread);
  own("deviations", cutoff.deviations);
  own("dof", cutoff.dof);
  own("precision", cutoff.precision);
  own("tail", cutoff.tail);
  own("flags", cutoff.flags);
  own.require(is_sound(cutoff));
}

template <class S>
void archive_leverage(const Archive& own, SubspaceModel<S>& model) {
  own("center", model.leverage_center);
  own("whitener", model.leverage_whitener);
  own("threshold", model.leverage_threshold);
  const Index r = model.rank();
  own.require(length(model.leverage_center) == r && has_shape(model.leverage_whitener, r, r));
}

template <class S>
void archive_reference(const Archive& own, Reference<S>& reference, Index rank) {
  own("coefficients", reference.coefficients);
  own("scores", reference.scores);
  own("leverage", reference.leverage);
  const Index n = length(reference.scores);
  own.require(n == 0 ||
              (has_shape(reference.coefficients, rank, n) && length(reference.leverage) == n));
}

template <class S>
void archive_cells(const Archive& own, SubspaceModel<S>& model) {
  archive_factors(own.part("repair"), model.cells);
  archive_factors(own.part("law"), model.cell_model.law);
  own("scales", model.cell_model.scales);
  own("value_starts", model.cell_model.value_starts);
  own("values", model.cell_model.values);
  own.require((!model.repairs_cells() || has_shape(model.cells, model.n_features())) &&
              is_sound(model.cell_model, model.n_features()));
}

void archive_measured(const Archive& own, MeasuredModel& measured) {
  own("has_sigma", measured.has_sigma);
  own("has_operator", measured.has_operator);
  own("own_share", measured.own_share);
  own("n_seen", measured.n_seen);
  own.finite("misses", measured.misses);
  own.require(measured.own_share > 0 && measured.own_share <= 1);
  measured.is_fitted = true;
}

}  // namespace

template <class S>
void archive_factors(const Archive& own, Factors<S>& factors) {
  own.finite("directions", factors.directions);
  own.finite("strength", factors.strength);
  own.finite("center", factors.center);
  own.finite("whitening", factors.whitening);
  own("noise_variance", factors.noise_variance);
  own.require((as_eigen(factors.whitening).array() > 0).all() && factors.noise_variance >= 0);
}

template <class S>
void SubspaceModel<S>::archive(const Archive& whole) {
  archive_subspace(whole.component("subspace", 1), *this);
  archive_cutoff(whole.component("cutoff", 1), cutoff);
  archive_leverage(whole.component("leverage", 1), *this);
  archive_reference(whole.component("reference", 1), reference, rank());
  archive_cells(whole.component("cells", 1), *this);
  if (whole.is_reading() ? whole.has_component("measured") : measured.is_fitted)
    archive_measured(whole.component("measured", 1), measured);
  if (whole.is_reading() ? whole.has_component("sparse") : sparse.is_fitted()) {
    const Archive own = whole.component("sparse", 1);
    sparse.archive(own, n_features(), rank());
    own.require(!cutoff.is_exact() && scoring.noise_variance > 0 && !repairs_cells());
  }
}

#define INSTANTIATE(S)              \
  template struct SubspaceModel<S>; \
  template void archive_factors<S>(const Archive&, Factors<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
