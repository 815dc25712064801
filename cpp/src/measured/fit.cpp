#include "measured/fit.hpp"

#include "convex/seed.hpp"
#include "detect/cutoff.hpp"
#include "detect/filter.hpp"
#include "fit/features.hpp"
#include "linalg/decompositions.hpp"
#include "linalg/statistics.hpp"
#include "measured/held_out.hpp"
#include "measured/search.hpp"
#include "measured/service.hpp"
#include "model/objective.hpp"
#include "runtime/memory.hpp"
#include "stats/component.hpp"

namespace robustmc::detail::measured {
namespace {

// The working set has so many cells for each feature.
constexpr double kCoverage = 1000;
// As in detect/cells.cpp: bad cells are sought again while that halves the noise, so many times.
constexpr int kMostCellRounds = 8;

// A sample of zeros lies in every subspace through the origin, so it says nothing.
template <class S>
ReadingSet<S> read_set(const WorkingSet<S>& working, const Operators<S>& operators, bool centered) {
  const ColumnSet<S>& columns = working.columns();
  require_room(4 * columns.reader().bytes_per_column() * working.observed_share() *
                   static_cast<double>(2 * columns.size()),
               "a working set of ", columns.size(), " samples with an operator or error bars");
  std::vector<Reading<S>> readings(columns.size());
  columns.for_each([&](const Block<S>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      if (centered || block.energy[j] > 0)
        readings[first + j] = read_column(columns, block, first, j);
    }
  });
  const ReadingSet<S> all(columns.pool(), operators, std::move(readings));
  return all.changed([&](Index j) { return all[j]; });
}

template <class S>
class Fitter {
 public:
  Fitter(WholeMatrix<S>& matrix, const RecoverOptions& options, double precision,
         SubspaceModel<S>& model)
      : matrix_(matrix),
        options_(options),
        precision_(precision),
        model_(model),
        operators_(matrix.context.pool, matrix.view()),
        working_(matrix, options.center),
        search_(matrix.context, options, precision) {}

  MeasuredFit<S> run() {
    const Index m = operators_.n_features();
    working_.cover(kCoverage *
                   std::max(1.0, static_cast<double>(m) / static_cast<double>(matrix_.rows)));
    if (working_.is_blank()) refuse("no entry is observed: every value is missing");
    const Units<S> units = working_.choose_units(options_.scale);
    model_.score_unit = units.score_unit;
    const ReadingSet<S> all = read_set(working_, operators_, options_.center);
    if (all.size() == 0)
      refuse("there is nothing to fit: every value is zero, or its sigma infinite");
    const Mat<S> center =
        operators_.is_identity() ? units.center.columns : Mat<S>::Zero(m, options_.center);

    matrix_.context.begin("refine");
    Em<S> em = search_.start(all, center);
    if (options_.rank.value_or(0) > em.n_seen())
      refuse("rank must be at most the ", em.n_seen(), " dimensions that are measured");
    em = options_.refine ? searched(std::move(em), center) : unrefined(em);
    // Error bars say that the data is not exact, however well it fits.
    const bool is_exact = search_.is_exact(em) && em.typical_variance() == em.own_variance();
    if (options_.robust && options_.refine) em = polished(em, is_exact);
    if (!is_exact && options_.refine) {
      search_.settle(em);  // a direction may have served only the outliers
      search_.conclude(em);
    }
    return described(em, is_exact);
  }

 private:
  const ReadingSet<S>& held(ReadingSet<S> set) {
    return *sets_.emplace_back(std::make_unique<ReadingSet<S>>(std::move(set)));
  }

  Em<S> searched(Em<S> em, const Mat<S>& center) {
    const ReadingSet<S>& all = em.set();
    for (int round = 0; options_.cells && round < kMostCellRounds; ++round) {
      const CellLimits limits{normal_upper_quantile(options_.false_alarm),
                              kRoundingMargin * precision_, search_.is_exact(em)};
      const auto images = all.measure(em.parameters().terms);
      const ReadingSet<S>& sifted = held(all.changed([&](Index j) {
        return all[j].only(
            !judge_cells<S>(all[j], all.image(images, j), em.parameters(), limits).bad);
      }));
      const double before = em.typical_variance();
      em = search_.with_rank(search_.start(sifted, center));
      if (round > 0 && em.typical_variance() > before / 2) break;
    }
    if (!options_.cells) em = search_.with_rank(std::move(em));
    search_.conclude(em);
    return search_.with_near_samples(std::move(em));
  }

  // The convex program's subspace, under a weak prior. Only the noise is fitted to it.
  Em<S> unrefined(const Em<S>& start) {
    constexpr double kWeakPrior = 1e4;
    matrix_.context.begin("admm");
    const Seed<S> seed =
        solve_seed(matrix_.context, working_, TallMatrix<S>(start.parameters().terms), options_);
    matrix_.context.begin("refine");
    const Index rank = options_.rank.value_or(seed.subspace.rank());
    if (rank > seed.subspace.rank())
      refuse("the convex program found only rank ", seed.subspace.rank(), "; use refine=True");
    Parameters<S> parameters = start.parameters();
    parameters.terms =
        side_by_side<S>(parameters.terms, seed.subspace.directions.columns.leftCols(rank) *
                                              (kWeakPrior * std::sqrt(parameters.noise[0])));
    Em<S> em(start.set(), std::move(parameters), start.nu(), options_.tol);
    search_.conclude(em, false);
    if (!seed.converged) search_.status = Status::max_iter;
    return em;
  }

  // Distances are in the units of the scores.
  Cutoff noisy_cutoff(const Em<S>& em, Index n, const ResidualOf& residual_of) const {
    const double variance = em.typical_variance();
    const auto spans = [&](double distance) {
      return Search<S>::overdetermine(em, [&](Index j) {
        const SamplePosterior<S>& posterior = em.posteriors()[j];
        return variance * posterior.misfit <= square(distance) * posterior.dof();
      });
    };
    const auto dof = static_cast<double>(std::max<Index>(1, matrix_.n_features() - em.rank()));
    Cutoff cutoff = fit_cutoff(n, residual_of, kRealParts<S> * dof, options_.false_alarm, spans);
    cutoff.precision = precision_;
    // No sample is flagged that its error bars explain.
    const double least = cutoff.threshold > 0 ? variance - em.own_variance() : variance;
    cutoff.threshold =
        std::max(cutoff.threshold, std::sqrt(least) * chi_quantile(cutoff.dof, cutoff.deviations));
    return cutoff;
  }

  // On the clean samples alone, with light tails.
  Em<S> polished(const Em<S>& em, bool is_exact) {
    matrix_.context.begin("polish");
    const ReadingSet<S>& set = em.set();
    const auto residual_of = [&](Index j) {
      const SamplePosterior<S>& posterior = em.posteriors()[j];
      const double dof = posterior.dof();
      const bool is_judged = set[j].size() > em.rank();
      return Residual{is_judged ? std::sqrt(em.typical_variance() * posterior.misfit / dof) : 0,
                      kRealParts<S> * dof};
    };
    const Cutoff cutoff = is_exact ? Cutoff{} : noisy_cutoff(em, set.size(), residual_of);
    const ReadingSet<S>& clean = held(set.changed([&](Index j) {
      const SamplePosterior<S>& posterior = em.posteriors()[j];
      const bool is_clean =
          fits_to_rounding(posterior.misfit, posterior.energy, kRoundingMargin * precision_) ||
          score<S>(cutoff, residual_of(j).distance, posterior.dof()) <=
              cutoff.threshold * cutoff.tail;
      return is_clean ? set[j] : Reading<S>{};
    }));
    if (clean.size() == 0) return em;
    Em<S> light = em.on(clean);
    light.set_nu(std::max(em.nu(), kComponentDof));
    return light;
  }

  // Without an operator, a feature is unknown if it is never seen, or for exact data too rarely.
  std::vector<double> feature_scale(const Em<S>& em, bool is_exact, Flags& never_negative) const {
    if (!operators_.is_identity())
      return std::vector<double>(operators_.n_features(), matrix_.feature_scale[0]);
    Reals counts = Reals::Zero(matrix_.rows), lowest = counts;
    for (Index j = 0; j < em.set().size(); ++j) {
      const Reading<S>& reading = em.set()[j];
      counts(reading.rows) += 1;
      lowest(reading.rows) = lowest(reading.rows).min(reading.values.real().array()).eval();
    }
    if (!kIsComplex<S> && !is_exact && !matrix_.basis.to_signals) never_negative = lowest == 0;
    const auto needed =
        static_cast<double>(std::max<Index>(1, is_exact * em.parameters().terms.cols()));
    return to_vector(Reals((counts >= needed).select(matrix_.feature_scale, kNaN)));
  }

  Factors<S> factors_of(const Em<S>& em) const {
    const Parameters<S>& parameters = em.parameters();
    const double variance = em.typical_variance();
    Factors<S> factors{
        {}, {}, to_vector(Mat<S>(parameters.terms.leftCols(parameters.centered))), {}, variance};
    Reals sizes = Reals::Ones(operators_.n_features());
    if (parameters.noise.size() > 1) {
      sizes = (em.own_variance() / parameters.noise).sqrt();
      factors.whitening = to_vector(sizes);
    }
    const Reals shown = as_eigen(model_.feature_scale).array().isNaN().select(0, sizes);
    const Svd<S> axes = svd<S>(scaled_rows<S>(parameters.terms.rightCols(em.rank()), shown));
    factors.directions = to_matrix(axes.u);
    factors.strength = to_vector(Reals(axes.values / std::sqrt(variance)));
    return factors;
  }

  MeasuredFit<S> described(const Em<S>& em, bool is_exact) {
    MeasuredFit<S> fit;
    fit.status = Search<S>::has_few_operators(em) ? Status::ambiguous : search_.status;
    fit.spectrum = to_vector(
        Reals(1 - (-em.losses().colwise().sum().array().max(0) / em.set().entries()).exp()));
    model_.feature_scale = feature_scale(em, is_exact, fit.never_negative);
    fit.feature_groups.assign(model_.n_features(), 0);
    if (operators_.is_identity()) {
      working_.set_feature_scale(as_eigen(model_.feature_scale));
      fit.feature_groups = group_features(working_, Flags::Ones(working_.columns().size()));
    }
    model_.scoring = factors_of(em);
    if (options_.cells) model_.cells = model_.scoring;
    const MatrixView<S>& view = matrix_.view();
    model_.measured = {true,
                       view.sigma.data != nullptr,
                       static_cast<bool>(view.measured_by),
                       em.own_variance() / em.typical_variance(),
                       em.n_seen(),
                       {}};
    if (!is_exact && options_.refine) {
      HeldOut held_out = hold_out(em, matrix_.context.random.next());
      fit.validation = std::move(held_out.validation);
      model_.measured.misses = std::move(held_out.misses);
    }

    matrix_.context.begin("filter");
    Cutoff& cutoff = model_.cutoff = {};
    cutoff.precision = is_exact ? kRoundingMargin * precision_ : precision_;
    cutoff.threshold = !is_exact;  // until it is fitted
    cutoff.deviations = normal_upper_quantile(options_.false_alarm);
    fit.columns = Service<S>(matrix_, operators_, model_).measure();
    if (!is_exact) {
      cutoff = noisy_cutoff(em, matrix_.cols, [&](Index j) {
        const auto dof = static_cast<double>(fit.columns.n_observed[j] - em.rank());
        return Residual{fit.columns.scores[j], kRealParts<S> * dof};
      });
      // As in `final_cutoff`: new samples lie further off than those that were fitted.
      cutoff.threshold *= cutoff.tail / (1 - std::min(0.5, Search<S>::used_share(em, em.rank())));
    }
    cutoff.flags = options_.robust;
    label(matrix_.context.pool, model_, fit.columns);
    return fit;
  }

  WholeMatrix<S>& matrix_;
  const RecoverOptions& options_;
  double precision_;
  SubspaceModel<S>& model_;
  Operators<S> operators_;
  WorkingSet<S> working_;
  Search<S> search_;
  std::vector<std::unique_ptr<ReadingSet<S>>> sets_;  // which fits point to
};

}  // namespace

template <class S>
MeasuredFit<S> fit_measured(WholeMatrix<S>& matrix, const RecoverOptions& options, double precision,
                            SubspaceModel<S>& model) {
  return Fitter<S>(matrix, options, precision, model).run();
}

#define INSTANTIATE(S)                                                                    \
  template MeasuredFit<S> fit_measured<S>(WholeMatrix<S>&, const RecoverOptions&, double, \
                                          SubspaceModel<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail::measured
