#include "extend/sparse.hpp"

#include "bayes/alternation.hpp"
#include "bayes/learn_raters.hpp"
#include "convex/seed.hpp"
#include "detect/cutoff.hpp"
#include "detect/filter.hpp"
#include "detect/sparse_verdicts.hpp"
#include "fit/features.hpp"
#include "input/feature_groups.hpp"
#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct SparseTuning {
  // Where the noise is under this share of the variance and no feature is rare, the search is as
  // good in a third of the time.
  Tunable<double> clear_noise{"sparse.clear_noise", 0.1};
  // Nor can one prior serve features whose noise differs by this factor: the largest would take it.
  Tunable<double> most_unit_ratio{"sparse.most_unit_ratio", 10};
  // 24 gain 0.04% on the real sets, and cost a third more time.
  Tunable<Index> factors{"sparse.factors", 16};
  Tunable<Index> spare_factors{"sparse.spare_factors", 4};
  // Sweeps end below this gain for each entry; before the samples are judged, below the second.
  Tunable<double> least_gain{"sparse.least_gain", 1e-3};
  Tunable<double> rough_gain{"sparse.rough_gain", 1e-2};
  // Without that trial, planted data is filled 6% worse.
  Tunable<double> least_spare_variance{"sparse.least_spare_variance", 0.01};
  Tunable<Index> trial_sweeps{"sparse.trial_sweeps", 2};
  Tunable<double> held_share{"sparse.held_share", 0.1};
  Tunable<double> most_held{"sparse.most_held", 50000};
} sparse_tuning;

// Salts stay below this, so that a message carries them exactly.
constexpr Index kHoldOutSalts = Index{1} << 52;
// A group of features with less than this share of the entries is served by the priors anyway.
constexpr double kLeastGroupShare = 0.05;
// The noisiest feature is held against this quantile of the others.
constexpr double kQuietFeatures = 0.25;
// The outliers change little after they have been sought this often.
constexpr int kMostJudgings = 4;

struct Tested {
  double error = kNaN;         // standardised
  std::vector<double> errors;  // each in its forecast's deviations
};

Tested test_held_out(WholeMatrix<double>& matrix, const Alternation& fit) {
  const HeldOutPass pass{fit.excluded, fit.served(), fit.hold_out};
  const HeldOutPass::Tested found = matrix.run(pass);
  const Marks& marks = pass.model.marks;
  Tested tested;
  std::vector<double> squares;
  for (Index p = 0; p < length(found); p += 3) {
    const double fill =
        std::clamp(found[p + 1], marks.standard(marks.lowest), marks.standard(marks.highest));
    squares.push_back(square(found[p] - fill));
    tested.errors.push_back((found[p] - fill) / found[p + 2]);
  }
  std::sort(squares.begin(), squares.end());  // they came in any order
  if (!squares.empty()) tested.error = std::sqrt(as_eigen(squares).mean());
  return tested;
}

// Ratings have weak factors without end, but planted data has none. Held-out entries tell which.
void try_without_spare_factors(WholeMatrix<double>& matrix, Alternation& fit, Tested& tested) {
  Alternation trial = fit;
  trial.spare_variance = sparse_tuning.least_spare_variance;
  while (!matrix.context.stopped()) {
    trial.converge(0, sparse_tuning.trial_sweeps);
    Tested found = test_held_out(matrix, trial);
    if (!(found.error < (1 - sparse_tuning.least_gain / 2) * tested.error)) return;
    fit = trial;
    tested = std::move(found);
  }
}

template <class IsOutlier>
Indices columns_where(Index n, IsOutlier is_outlier) {
  Indices found;
  for (Index j = 0; j < n; ++j) {
    if (is_outlier(j)) found.push_back(j);
  }
  return found;
}

Indices large_groups(WholeMatrix<double>& matrix, const Reals& counts) {
  FeatureGroups linked(matrix.feature_scale);
  linked.add(matrix.run(GroupPass<double>{linked.parents()}));
  Indices groups = linked.numbers();
  Reals entries = Reals::Zero(matrix.rows);
  for (Index i = 0; i < matrix.rows; ++i) entries[std::max<Index>(0, groups[i])] += counts[i];
  Indices numbers(matrix.rows, 0);
  const double least = kLeastGroupShare * counts.sum();
  for (Index group = 0, next = 0; group < matrix.rows; ++group) {
    if (entries[group] >= least) numbers[group] = next++;
  }
  for (Index& group : groups) group = group < 0 ? group : numbers[group];
  return groups;
}

}  // namespace

bool needs_priors(const WorkingSet<double>& working, const SearchResult<double>& found,
                  const Flags& clean) {
  if (found.exact) return false;
  const Posterior<double>& posterior = found.scoring.posterior;
  const Subspace<double>& subspace = found.scoring.subspace;
  const Reals counts = count_features(working.columns(), clean);
  const Reals whitening = subspace.row_factors(), spreads = working.statistics().spread;
  std::vector<double> noises, whitened_spreads;  // of the features that are seen enough to tell
  for (Index i = 0; i < counts.size(); ++i) {
    if (counts[i] < kCoveragePerDirection) continue;
    noises.push_back(1 / whitening[i]);
    whitened_spreads.push_back(spreads[i] * whitening[i]);
  }
  if (noises.empty()) return true;
  if (quantile(noises, 1) > sparse_tuning.most_unit_ratio * quantile(noises, kQuietFeatures))
    return false;
  // Of the variance about each feature's median: a mean that the subspace holds explains nothing.
  const Flags judged = clean && posterior.judged();
  const double noise_share = judged.select(posterior.misfit, 0).sum() /
                             judged.select(posterior.dof(), 0).sum() /
                             square(median(std::move(whitened_spreads)));
  if (noise_share < kLeastNoiseVariance) return false;
  if (!(noise_share < sparse_tuning.clear_noise)) return true;
  // Only the search has the fresh starts that weak links need.
  const double enough = kCoveragePerDirection * static_cast<double>(subspace.terms());
  return !found.weakly_linked && found.scoring.status != Status::ambiguous &&
         (counts > 0 && counts < enough).any();
}

SparseStart start_from(WholeMatrix<double>& matrix, const SearchResult<double>& found,
                       const Cutoff& cutoff) {
  const Index rank = found.scoring.subspace.rank();
  const Columns<double> measured =
      matrix.run(MeasurePass<double>{found.scoring.factors(), cutoff.precision, false});
  const auto is_outlier = [&](Index j) {
    const auto dof = static_cast<double>(measured.n_observed[j] - rank);
    return score<double>(cutoff, measured.scores[j], dof) > cutoff.threshold * cutoff.tail;
  };
  return {columns_where(matrix.cols, is_outlier), rank};
}

SparseFit fit_sparse(WholeMatrix<double>& matrix, const SparseStart& start,
                     const RecoverOptions& options, SubspaceModel<double>& model) {
  Context& context = matrix.context;
  SparseModel& sparse = model.sparse;
  SparseFit result;
  context.begin("refine");
  const Census census = take_census(matrix, start.outliers);
  if (census.entries == 0) refuse("no clean sample has an entry");
  const Reals counts =
      as_eigen(start.outliers.empty() ? census.counts : take_census(matrix, {}).counts);
  matrix.feature_scale = (counts > 0).select(matrix.feature_scale, kNaN);
  result.feature_groups = large_groups(matrix, counts);
  model.feature_scale = to_vector(matrix.feature_scale);

  const Index factors = std::max(affordable_factors(census, sparse_tuning.factors),
                                 start.rank > 0 ? start.rank + sparse_tuning.spare_factors : 1);
  const double limit = -std::log(options.false_alarm);
  const Index tastes = 2 * std::min(factors, sparse_tuning.factors());
  sparse.raters = learn_raters(matrix, census, start.outliers, tastes, limit);
  sparse.supports = Supports(census, start.are_ratings);
  sparse.deviation = census.deviation_within();

  Alternation fit(matrix, census);
  SampleFindings findings;
  const auto find = [&] { findings = matrix.run(FindingsPass{fit.served(), sparse.raters}); };
  find();
  fit.excluded = columns_where(matrix.cols, [&](Index j) {
    return findings.table(SampleFindings::kEvidence, j) > limit ||
           std::binary_search(start.outliers.begin(), start.outliers.end(), j);
  });
  fit.hold_out = {std::min(sparse_tuning.held_share(), sparse_tuning.most_held / census.entries),
                  context.random.below(kHoldOutSalts)};
  fit.converge(sparse_tuning.rough_gain, options.max_iter);

  const auto noise = [&] { return census.marks.unit * std::sqrt(fit.noise_variance()); };
  const auto judge = [&] {
    find();
    model.cutoff = sparse_cutoff(findings, noise(), matrix.n_features(), options.false_alarm);
    const std::vector<double> scores = sparse_scores(findings, noise(), model.cutoff);
    return columns_where(matrix.cols, [&](Index j) { return scores[j] > model.cutoff.threshold; });
  };
  if (start.are_ratings && start.strays < kMostJudgings) {
    // No search has screened them, so a stray mark may have set the scale.
    SparseStart again{judge(), 0, true, start.strays + 1};
    const Marks marks =
        again.outliers.empty() ? census.marks : take_census(matrix, again.outliers).marks;
    if (marks.lowest < marks.highest &&
        marks.highest - marks.lowest < census.marks.highest - census.marks.lowest)
      return fit_sparse(matrix, again, options, model);
  }
  const double to_deviations = census.marks.unit / sparse.deviation;
  result.validation.baseline = to_deviations * test_held_out(matrix, fit).error;

  fit.add_factors(factors, sparse.raters.embedding);
  for (int round = 0; round < kMostJudgings; ++round) {
    fit.converge(sparse_tuning.rough_gain, options.max_iter);
    const Indices before = std::exchange(fit.excluded, judge());
    if (before == fit.excluded) break;
  }
  fit.converge(sparse_tuning.least_gain, options.max_iter);
  Tested tested = test_held_out(matrix, fit);
  try_without_spare_factors(matrix, fit, tested);
  result.validation.error = to_deviations * tested.error;
  result.validation.cells = length(tested.errors);
  result.validation.errors = result.validation.baselines = result.validation.coverages =
      std::vector<double>(matrix.rows, kNaN);
  result.validation.extrapolated.assign(matrix.rows, 0);
  sparse.errors = ErrorLaw::of(std::move(tested.errors));
  fit.hold_out = {};
  if (!fit.converge(sparse_tuning.least_gain, options.max_iter)) result.status = Status::max_iter;

  context.begin("filter");
  sparse.factorization = fit.served();
  Flags clean = as_eigen(findings.table).row(SampleFindings::kCount).transpose().array() > 0;
  clean(judge()) = false;
  model.cutoff.precision = std::max(matrix.epsilon, kDoublePrecision);
  result.spectrum =
      choose_scoring(findings, clean, as_eigen(census.counts), noise(), options.center, model);
  result.columns = sparse_verdicts(context.pool, model, findings);
  context.report_filtered(matrix.cols, length(model.scoring.strength));
  return result;
}

}  // namespace robustmc::detail
