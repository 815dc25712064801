#include "impute/signals.hpp"

#include "impute/fill.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {

template <class S>
Matrix<S> estimate_signals(WholeMatrix<S>& matrix, const FittedModel<S>& model) {
  constexpr Index kEntriesAtOnce = 1 << 21;
  const Index m = matrix.rows, n = matrix.cols, step = divide_up(kEntriesAtOnce, m);
  Matrix<S> signals = zero_matrix<S>(matrix.context.pool, m, n);
  // What a feature is where nothing is known of its sample.
  const Vec<S> usual = Vec<S>::NullaryExpr(m, [&](Index i) -> S {
    const Kinds kinds(model.schema);
    if (Index commonest = 0; model.schema.size() > 0 && kinds.is_category(i)) {
      kinds.shares(i).maxCoeff(&commonest);
      return kinds.code(i, commonest);
    }
    if (std::isnan(model.feature_scale[i])) return 0;
    if (!model.scoring.center.empty()) return model.scoring.center[i] / model.feature_scale[i];
    return model.schema.size() > 0 ? model.schema.mean[i] / model.feature_scale[i] : S(0);
  });
  // Where the model has no term at all, nothing tells the signal from the noise.
  const bool keeps_observed = model.fullest().strength.empty() && model.scoring.center.empty();
  for (Index first = 0; first < n; first += step) {
    const Indices columns = consecutive(std::min(step, n - first), first);
    Indices rows, cols;
    for (const Index j : columns) {
      for (Index i = 0; i < m; ++i) rows.push_back(i), cols.push_back(j);
    }
    const std::vector<S> estimates = estimate_entries(matrix, model, rows, cols);
    S* out = &signals(0, first);
    convert_columns(matrix.view(), columns, out);
    for (Index p = 0; p < length(rows); ++p) {
      if (!is_missing(estimates[p]) && (!keeps_observed || is_missing(out[p])))
        out[p] = estimates[p];
      if (is_missing(out[p])) out[p] = usual[rows[p]];
    }
  }
  return signals;
}

#define INSTANTIATE(S) \
  template Matrix<S> estimate_signals<S>(WholeMatrix<S>&, const FittedModel<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
