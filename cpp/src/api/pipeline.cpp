#include "api/pipeline.hpp"

#include "convex/seed.hpp"
#include "detect/anomaly.hpp"
#include "detect/axes.hpp"
#include "detect/cells.hpp"
#include "detect/cutoff.hpp"
#include "detect/filter.hpp"
#include "extend/polish.hpp"
#include "extend/sparse.hpp"
#include "extend/tall.hpp"
#include "extend/thin.hpp"
#include "fit/features.hpp"
#include "fit/plain.hpp"
#include "fit/spectral_start.hpp"
#include "fit/unrefined.hpp"
#include "impute/choose_training.hpp"
#include "impute/learn.hpp"
#include "measured/fit.hpp"
#include "runtime/errors.hpp"
#include "series/regime.hpp"

namespace robustmc::detail {
namespace {

// The subspace of a convex solution is about this much less accurate than its objective.
constexpr double kUnrefinedPrecision = 1e3 * kUnrefinedGap;

std::vector<double> for_each_feature(const std::vector<double>& bounds, Index rows) {
  return bounds.size() == 1 ? std::vector<double>(rows, bounds[0]) : bounds;
}

template <class S>
SearchResult<S> find_subspace(WorkingSet<S>& working, const TallMatrix<S>& center,
                              const RecoverOptions& options, double precision) {
  Context& context = working.matrix().context;
  Subspace<S> start(Mat<S>(working.matrix().rows, 0), {}, center.columns);
  if (options.robust || !options.rank) {
    context.begin("admm");
    std::optional<Seed<S>> seed = spectral_start(working, center, options, precision);
    if (!seed) seed = solve_seed(context, working, center, options);
    context.begin("refine");
    if (!options.refine) return unrefined(working, *seed, options, precision);
    SearchResult<S> found = search_rank(context, working, *seed, options, precision);
    if (options.robust) return found;
    start = found.scoring.subspace;
  }
  context.begin("refine");
  return fit_plainly(context, working, start, options, precision);
}

[[noreturn]] void refuse_blank() { refuse("no entry is observed: every value is missing"); }

// For a table of categories alone: every feature is hidden from a subspace of rank 0.
template <class S>
Solution<S> without_numbers(WorkingSet<S>& working, const TallMatrix<S>& center) {
  const Index m = working.matrix().rows;
  working.set_feature_scale(Reals::Constant(m, kNaN));
  Solution<S> solution{
      {}, {}, Subspace<S>(Mat<S>(m, 0), {}, center.columns).factors(1), {}, Indices(m, -1)};
  solution.cutoff.threshold = 1;  // nothing is exact
  return solution;
}

// All that comes before the filter. With `cells`, the rule that finds them goes to the model. If
// the matrix `may_be_sparse` and needs priors, it has only the search's result and no feature
// groups.
template <class S>
Solution<S> solve_sample(WorkingSet<S>& working, const TallMatrix<S>& center,
                         const RecoverOptions& options, double precision, bool may_be_sparse,
                         SubspaceModel<S>& model) {
  WholeMatrix<S>& matrix = working.matrix();
  const auto search = [&] { return find_subspace(working, center, options, precision); };
  SearchResult<S> found = options.cells ? search_without_bad_cells<S>(working, search, precision,
                                                                      options.false_alarm, model)
                                        : search();
  Screening screening =
      screen(working.columns(), found, matrix.n_features(), options.false_alarm, precision);
  if (!options.robust) screening.clean.setOnes();
  if constexpr (!kIsComplex<S>) {
    if (may_be_sparse && needs_priors(working, found, screening.clean))
      return {found, screening.cutoff, found.scoring.factors(), {}, {}};
  }
  found = without_rare_features(working, std::move(found), screening.clean);
  Solution<S> solution{
      {}, screening.cutoff, found.scoring.factors(), {}, group_features(working, screening.clean)};
  if (!found.exact && options.refine && options.robust) {
    matrix.context.begin("polish");
    solution.scoring = polish(working, found.scoring.subspace, found, screening, options);
    if (found.full_rank.rank() > 0)
      solution.full_rank = polish_full_rank(working, found.full_rank, found, options);
  }
  if (!options.robust && !found.exact)
    solution.full_rank = found.full_rank.factors(found.scoring.noise_variance);
  solution.has_second_regime = screening.has_second_regime;
  solution.found = std::move(found);
  return solution;
}

// Bad cells are told from all of a sample's features, so here their rounds go around the seed.
template <class S>
std::optional<Solution<S>> solve_tall_without_bad_cells(WorkingSet<S>& working,
                                                        const TallMatrix<S>& center,
                                                        RecoverOptions options, double precision,
                                                        SubspaceModel<S>& model) {
  options.cells = false;
  const Solve<S> solve = [&](WorkingSet<S>& some, const TallMatrix<S>& its_center) {
    return solve_sample(some, its_center, options, precision, false, model);
  };
  std::optional<Solution<S>> solution;
  const Reals shown = working.matrix().feature_scale;
  const auto search = [&] {
    // A feature that was too rare under a cruder sieve may not be so now.
    if (working.matrix().n_features() < shown.isFinite().count()) working.set_feature_scale(shown);
    solution = fit_tall(working, center, solve);
    if (!solution) solution = solve(working, center);
    SearchResult<S> of_all;
    of_all.exact = solution->found.exact;
    of_all.scoring.subspace = Subspace<S>(solution->scoring);
    if (!solution->full_rank.strength.empty()) of_all.full_rank = Subspace<S>(solution->full_rank);
    return of_all;
  };
  search_without_bad_cells<S>(working, search, precision, options.false_alarm, model);
  return solution;
}

// Priors across the features need one unit for them all, and know nothing of the other options.
template <class S>
bool may_be_sparse(const WorkingSet<S>& working, const RecoverOptions& options) {
  const WholeMatrix<S>& matrix = working.matrix();
  return !kIsComplex<S> && working.observed_share() < kSparseShare && options.robust &&
         options.refine && !options.rank && !options.scale && !options.cells && !options.time &&
         !matrix.order.group && options.categorical.empty() && !matrix.basis.to_signals;
}

// If the flagged samples are a regime, the cutoff is theirs.
template <class S>
void accept_seasonal_regime(WholeMatrix<S>& matrix, double false_alarm, Recovery<S>& fit) {
  FittedModel<S>& model = fit.model;
  const std::vector<std::uint8_t> flagged = fit.columns.outliers;
  if (!are_many(std::count(flagged.begin(), flagged.end(), 1), matrix.cols) ||
      !flags_follow_season(matrix.context.pool, matrix.order, flagged, fit.columns.undetermined))
    return;
  const double precision = model.cutoff.precision;
  fit.columns = matrix.run(MeasurePass<S>{model.scoring, precision});
  const auto dof = [&](Index observed) {
    return static_cast<double>(observed - model.scoring.directions.cols);
  };
  model.cutoff = fit_cutoff(
      matrix.cols,
      [&](Index j) {
        return Residual{flagged[j] ? fit.columns.scores[j] : 0, dof(fit.columns.n_observed[j])};
      },
      dof(matrix.n_features()), false_alarm, [](double) { return true; }, true);
  model.cutoff.threshold *= model.cutoff.tail;
  model.cutoff.precision = precision;
  label(matrix.context.pool, model, fit.columns);
}

// The filter's verdicts are on the scoring subspace. This turns both to principal axes.
template <class S>
void find_axes(WholeMatrix<S>& matrix, const RecoverOptions& options, Recovery<S>& fit) {
  Context& context = matrix.context;
  FittedModel<S>& model = fit.model;
  fit_principal_axes(context.pool, fit.columns, matrix.basis, model);
  fit_leverage(context, fit.columns, options.false_alarm, model);
  to_principal_axes(context.pool, model, fit.columns);
  model.reference = choose_reference(fit.columns, context.seed());
  model.min_value = for_each_feature(options.min_value, model.n_features());
  model.max_value = for_each_feature(options.max_value, model.n_features());
}

// From the search's `solution`, if there was one.
Recovery<double> finish_sparse(WholeMatrix<double>& matrix, const RecoverOptions& options,
                               const std::optional<Solution<double>>& solution,
                               Recovery<double> fit) {
  const SparseStart start =
      solution ? start_from(matrix, solution->found, solution->cutoff) : SparseStart{{}, 0, true};
  SparseFit found = fit_sparse(matrix, start, options, fit.model);
  fit.model.filling.validation = std::move(found.validation);
  fit.columns = std::move(found.columns);
  fit.spectrum = std::move(found.spectrum);
  fit.feature_groups = std::move(found.feature_groups);
  find_axes(matrix, options, fit);
  fit.summary = matrix.context.finish(found.status);
  return fit;
}

template <class S>
Recovery<S> run_measured(WholeMatrix<S>& matrix, const RecoverOptions& options, double precision) {
  Recovery<S> fit;
  FittedModel<S>& model = fit.model;
  measured::MeasuredFit<S> found = measured::fit_measured(matrix, options, precision, model);
  fit.columns = std::move(found.columns);
  fit.spectrum = std::move(found.spectrum);
  model.filling.validation = std::move(found.validation);
  model.in_basis = static_cast<bool>(matrix.basis.to_signals);
  fit.feature_groups = std::move(found.feature_groups);
  find_axes(matrix, options, fit);
  if (found.never_negative.any()) model.min_value.resize(matrix.rows, kNaN);
  for (Index i = 0; i < found.never_negative.size(); ++i) {
    if (found.never_negative[i] && std::isnan(model.min_value[i]) &&
        !(bound_of(model.max_value, i) < 0))
      model.min_value[i] = 0;
  }
  fit.summary = matrix.context.finish(found.status);
  return fit;
}

}  // namespace

template <class S>
Recovery<S> run_pipeline(WholeMatrix<S>& matrix, const RecoverOptions& given, Sparsity sparsity) {
  Ordering ordering;
  ordering.in_time = given.time;
  ordering.in_groups = matrix.order.group != nullptr;
  ordering.seasons = sorted_set(given.seasons);
  // In time order, bad cells are told by their neighbours, which the filling does.
  RecoverOptions options = given;
  if (ordering.in_time) ordering.repairs = std::exchange(options.cells, false);
  require_result_room<S>(options.rank.value_or(0), matrix.cols);  // now, not after the work
  Context& context = matrix.context;
  const double precision =
      std::max(matrix.epsilon, options.refine ? kDoublePrecision : kUnrefinedPrecision);
  context.begin("sample");
  if (matrix.view().is_measured()) return run_measured(matrix, options, precision);
  Recovery<S> fit;
  FittedModel<S>& model = fit.model;
  model.categorical = sorted_set(options.categorical);
  model.ordered = sorted_set(options.ordered);
  matrix.feature_scale(model.categorical) = kNaN;
  WorkingSet<S> working(matrix, options.center);
  working.cover(kFirstCoverage);
  const bool has_numbers = !working.is_blank();
  if (!has_numbers && model.categorical.empty()) refuse_blank();
  const Units<S> units = working.choose_units(options.scale);
  model.score_unit = units.score_unit;

  if constexpr (!kIsComplex<S>) {
    if (sparsity == Sparsity::ratings) return finish_sparse(matrix, options, {}, std::move(fit));
  }
  const bool is_sparse = sparsity == Sparsity::automatic && may_be_sparse(working, options);
  const Solve<S> solve = [&](WorkingSet<S>& some, const TallMatrix<S>& center) {
    return solve_sample(some, center, options, precision, is_sparse, model);
  };
  std::optional<Solution<S>> solution = has_numbers
                                            ? fit_thin(working, units.center, options, solve)
                                            : without_numbers(working, units.center);
  if (!solution && is_tall(working, options)) {
    solution = options.cells
                   ? solve_tall_without_bad_cells(working, units.center, options, precision, model)
                   : fit_tall(working, units.center, solve);
  }
  if (!solution) solution = solve(working, units.center);
  if constexpr (!kIsComplex<S>) {
    if (solution->feature_groups.empty())
      return finish_sparse(matrix, options, solution, std::move(fit));
  }
  const SearchResult<S>& found = solution->found;
  fit.feature_groups = std::move(solution->feature_groups);
  for (const Index i : model.categorical) fit.feature_groups[i] = 0;
  fit.spectrum = found.spectrum;
  model.feature_scale = to_vector(matrix.feature_scale);
  model.cutoff = solution->cutoff;
  model.scoring = std::move(solution->scoring);
  model.full_rank = std::move(solution->full_rank);

  context.begin("filter");
  fit.columns = matrix.run(MeasurePass<S>{model.scoring, model.cutoff.precision});
  if (!found.exact && has_numbers) {
    model.cutoff = final_cutoff(fit.columns, found, solution->has_second_regime,
                                matrix.n_features(), options.false_alarm, precision);
  }
  model.cutoff.flags = options.robust;
  label(context.pool, model, fit.columns);
  if (ordering.in_time) accept_seasonal_regime(matrix, options.false_alarm, fit);
  find_axes(matrix, options, fit);

  model.in_basis = static_cast<bool>(matrix.basis.to_signals);
  model.subspace_only =
      (found.exact && !ordering.is_used()) || options.rank || !options.refine || !options.robust;
  choose_training(working, fit.columns, ordering, model);
  if (!has_numbers && !model.filling.is_pending()) refuse_blank();
  if (model.filling.is_pending() && !options.defer_filling) {
    context.begin("filling");
    model = with_learnt_filling(std::move(model), {options.n_threads, {}, options.poll});
  }
  fit.summary = context.finish(found.scoring.status);
  return fit;
}

#define INSTANTIATE(S) \
  template Recovery<S> run_pipeline<S>(WholeMatrix<S>&, const RecoverOptions&, Sparsity);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
