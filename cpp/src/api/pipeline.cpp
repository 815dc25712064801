#include "api/pipeline.hpp"

#include "convex/seed.hpp"
#include "detect/axes.hpp"
#include "detect/cutoff.hpp"
#include "detect/filter.hpp"
#include "detect/polish.hpp"
#include "fit/features.hpp"
#include "fit/rank.hpp"
#include "fit/weights.hpp"
#include "input/feature_groups.hpp"
#include "input/units.hpp"
#include "linalg/decompositions.hpp"
#include "runtime/errors.hpp"

namespace robustmc::detail {
namespace {

// What the solves can be trusted to in double precision, with room for poorly observed columns.
constexpr double kDoublePrecision = 1e-12;
// The subspace of a convex solution is about this much less accurate than its objective.
constexpr double kUnrefinedPrecision = 1e3 * kUnrefinedGap;
// Scales stay within this factor of 1, so that they and their inverses are normal numbers.
constexpr double kLargestScale = 0x1p1020;
// Under noise, sweeps over every inlier bring the error down to that of an oracle.
constexpr int kInlierSweeps = 2;
// Columns span the subspace if they hold this share of the weight along every direction in it.
constexpr double kSpanningShare = 0.05;

template <class S>
class Pipeline {
 public:
  Pipeline(WholeMatrix<S>& matrix, const RecoverOptions& options)
      : matrix_(matrix),
        options_(options),
        context_(matrix.context),
        precision_(
            std::max(matrix.epsilon, options.refine ? kDoublePrecision : kUnrefinedPrecision)),
        sample_(matrix, options.center) {}

  Fit<S> run() {
    sample_.cover(kFirstCoverage);
    if (sample_.is_blank()) refuse("no entry is observed: every value is missing");
    const TallMatrix<S> center = choose_units();

    context_.begin("admm");
    Seed<S> seed = solve_seed(context_, sample_, center, options_);

    context_.begin("refine");
    find_subspace(std::move(seed));
    judge_sample();
    const Flags clean = clean_columns();
    hide_rare_features(clean);
    group_features(clean);

    if (!exact_ && options_.refine) {
      context_.begin("polish");
      polish();
    }

    context_.begin("filter");
    judge_all();
    fit_.summary = context_.finish(state_.converged);
    return std::move(fit_);
  }

 private:
  // Returns the first centre: each feature's median, or no column at all.
  TallMatrix<S> choose_units() {
    const Index m = matrix_.rows;
    const double common = common_scale(sample_.columns());
    if (common != 1) sample_.set_feature_scale(Reals::Constant(m, common));
    fit_.model.score_unit = options_.scale ? 1 : 1 / common;
    if (matrix_.basis.of_column || !(options_.center || options_.scale)) {
      return TallMatrix<S>(Mat<S>::Zero(m, options_.center ? 1 : 0));
    }

    FeatureStatistics<S> statistics =
        feature_statistics(sample_.columns(), matrix_.epsilon, context_.random);
    if (options_.scale) {
      const Reals scale = (common / statistics.spread).max(1 / kLargestScale).min(kLargestScale);
      sample_.set_feature_scale(scale);
      statistics.median.array() *= scale / common;
    }
    return TallMatrix<S>(statistics.median.leftCols(options_.center ? 1 : 0));
  }

  void find_subspace(Seed<S> seed) {
    if (options_.refine) {
      RankSearch<S> found = search_rank(context_, sample_, seed.subspace, options_, precision_);
      state_ = std::move(found.judge);
      fill_ = std::move(found.fill);
      fit_.spectrum = std::move(found.spectrum);
      return;
    }
    const Index found = seed.subspace.rank(), rank = options_.rank.value_or(found);
    if (rank > found) {
      refuse("the convex program found only rank ", found, ", not the rank=", rank,
             " asked for; use refine=True, or a larger lam");
    }
    state_ = refine(context_, sample_.columns(), seed.subspace.leading(rank),
                    {precision_, options_.tol});
    state_.converged = seed.converged;
  }

  // Whether the sample's columns that fit to within `variance` use every direction. A group of
  // duplicates fits as well as a clean minority does, but leaves the other directions to the rest.
  bool spans(const Reals& variance) const {
    const Posterior<S>& posterior = state_.posterior;
    const auto moment = [&](const Reals& weights) {
      return weighted_moment(posterior.coefficients, weights);
    };
    const Reals level = posterior.noise.max(variance);
    const Reals weights = (level > 0 && posterior.dof > kLeastDof).select(level.inverse(), 0);
    Mat<S> rest =
        moment((posterior.noise <= variance).select(weights, 0)) - kSpanningShare * moment(weights);
    return cholesky<S>(rest);
  }

  Cutoff noisy_cutoff(Index n, const ResidualOf& residual_of) const {
    const Reals one = Reals::Ones(state_.posterior.noise.size());
    const Index features = matrix_.rows - matrix_.feature_scale.isNaN().count();
    const auto full_dof =
        static_cast<double>(std::max<Index>(1, features - state_.subspace.rank()));
    Cutoff cutoff = fit_cutoff(n, residual_of, kRealParts<S> * full_dof, options_.false_alarm,
                               [&](double distance) { return spans(one * square(distance)); });
    cutoff.precision = precision_;
    return cutoff;
  }

  // Decides whether the data is exact, and sets a first cutoff.
  void judge_sample() {
    const Posterior<S>& posterior = state_.posterior;
    const Reals rounding = square(precision_) * posterior.size;
    Reals distances = Reals::Zero(rounding.size());
    double judged = 0, exact = 0;
    for (Index j = 0; j < rounding.size(); ++j) {
      if (!posterior.is_informative(j)) continue;
      judged += 1;
      exact += posterior.noise[j] <= rounding[j];
      if (posterior.noise[j] > rounding[j]) distances[j] = std::sqrt(posterior.noise[j]);
    }
    exact_ = 2 * exact >= judged || (exact >= kLeastCleanShare * judged && spans(rounding));
    Cutoff& cutoff = fit_.model.cutoff;
    if (exact_) {
      cutoff.precision = kRoundingMargin * precision_;
    } else {
      cutoff = noisy_cutoff(distances.size(), [&](Index j) {
        return Residual{distances[j], kRealParts<S> * posterior.dof[j]};
      });
    }
  }

  // The sample's columns that the first cutoff passes.
  Flags clean_columns() const {
    const Posterior<S>& posterior = state_.posterior;
    const Cutoff& cutoff = fit_.model.cutoff;
    Flags clean = Flags::Constant(posterior.noise.size(), true);
    if (!(posterior.dof > kLeastDof).any()) return clean;
    for (Index j = 0; j < clean.size(); ++j) {
      clean[j] = score<S>(cutoff, std::sqrt(posterior.noise[j]), posterior.dof[j]) <=
                 std::max(cutoff.threshold, cutoff.precision * std::sqrt(posterior.size[j]));
    }
    return clean;
  }

  // A row of the subspace has rank unknowns, and one more with a centre.
  void hide_rare_features(const Flags& clean) {
    const Index rank = state_.subspace.rank();
    const Index unknowns = std::max<Index>(1, rank + options_.center);
    const Flags known = count_features(sample_.columns(), clean) >= static_cast<double>(unknowns);
    if (known.all()) return;
    const Index n_known = known.count();
    if (n_known < std::max<Index>(1, rank)) {
      refuse("too few entries are observed for rank ", rank, ": only ", n_known,
             " features have the ", unknowns, " clean observations that it needs");
    }
    sample_.set_feature_scale(known.select(matrix_.feature_scale, kNaN));
    state_.subspace = restricted(state_.subspace, known);
    if (fill_.rank() > 0) fill_ = restricted(fill_.leading(std::min(fill_.rank(), n_known)), known);
  }

  // Features that only outliers link are not linked. The rest of the matrix is read only for links
  // that the sample has no column for at all.
  void group_features(const Flags& clean) {
    FeatureGroups groups(matrix_.feature_scale);
    groups.add(sample_.columns(), clean);
    if (!groups.is_connected() && !sample_.is_whole()) {
      FeatureGroups any = groups;
      any.add(sample_.columns());
      if (!any.is_connected()) groups.add(matrix_.run(GroupPass<S>{groups.parents()}));
    }
    fit_.feature_groups = groups.numbers();
  }

  void polish() {
    Subspace<S>& subspace = state_.subspace;
    if (matrix_.basis.of_column) {
      // Their sweeps need Newton steps, and those need a posterior kept for every column.
      sample_.cover(kInfinity);
      subspace = refine(context_, sample_.columns(), subspace,
                        {precision_, options_.tol, kInlierSweeps, 0, kLeastCleanShare})
                     .subspace;
      return;
    }
    const Cutoff& cutoff = fit_.model.cutoff;
    for (int sweep = 0; sweep < kInlierSweeps && !context_.stopped(); ++sweep) {
      // A sample of every column has them in memory already.
      subspace =
          polished(context_.pool, subspace,
                   sample_.is_whole() ? sum_inliers(sample_.columns(), subspace, cutoff)
                                      : matrix_.run(InlierPass<S>{subspace.factors(), cutoff}));
    }
  }

  void judge_all() {
    Model<S>& model = fit_.model;
    model.feature_scale = to_vector(matrix_.feature_scale);
    model.judge = state_.subspace.factors();
    if (fill_.rank() > 0) model.fill = fill_.factors();

    Columns<S>& columns = fit_.columns;
    columns = matrix_.run(MeasurePass<S>{model.judge, model.cutoff.precision});
    if (!exact_) {
      const auto rank = static_cast<double>(state_.subspace.rank());
      const auto observed = as_eigen(columns.n_observed).template cast<double>();
      model.cutoff = noisy_cutoff(matrix_.cols, [&](Index j) {
        return Residual{columns.scores[j], kRealParts<S> * (observed[j] - rank)};
      });
      // Fitted columns lie nearer the subspace than new ones will, by the share of each feature's
      // observations that went into its row. The threshold has to hold for new columns too.
      const double per_feature = observed.sum() / static_cast<double>(matrix_.rows);
      const double spent = std::min(0.5, (rank + options_.center) / per_feature);
      model.cutoff.threshold /= 1 - spent;
    }
    label(context_.pool, model, columns);
    fit_principal_axes(context_.pool, columns, matrix_.basis, model);
    fit_leverage(context_, columns, options_.false_alarm, model);
    to_principal_axes(context_.pool, model, columns);
  }

  WholeMatrix<S>& matrix_;
  const RecoverOptions& options_;
  Context& context_;
  const double precision_;  // a relative residual below this is rounding
  Sample<S> sample_;
  Refined<S> state_;
  Subspace<S> fill_;
  bool exact_ = false;
  Fit<S> fit_;
};

}  // namespace

template <class S>
Fit<S> run_pipeline(WholeMatrix<S>& matrix, const RecoverOptions& options) {
  require_result_room<S>(options.rank.value_or(0), matrix.cols);  // now, not after the work
  matrix.context.begin("sample");
  return Pipeline<S>(matrix, options).run();
}

#define INSTANTIATE(S) template Fit<S> run_pipeline<S>(WholeMatrix<S>&, const RecoverOptions&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
