#include "extend/tall.hpp"

#include "convex/seed.hpp"
#include "detect/filter.hpp"
#include "fit/sweep.hpp"
#include "input/feature_seed.hpp"
#include "linalg/decompositions.hpp"
#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct TallTuning {
  // A direction too weak to show in this many features for each sample has rows that the samples
  // cannot estimate. The second keeps the coefficients good where samples are few.
  Tunable<Index> seed_per_sample{"tall.seed_per_sample", 10};
  Tunable<Index> least_seed{"tall.least_seed", 1000};
  // With less observed, too many features are rare.
  Tunable<double> least_tall_share{"tall.least_tall_share", 0.25};
  // A feature joins the seed if its noise is this many times the median feature's.
  Tunable<double> loud_ratio{"tall.loud_ratio", 3};
  // Exact data gets so many seeds to account for every feature.
  Tunable<int> most_seeds{"tall.most_seeds", 4};
} tall_tuning;

// With fewer features for each of the seed's, too little is saved.
constexpr Index kLeastFeaturesPerSeed = 8;
// A step of the noise is bounded. So many take it to any features' units.
constexpr int kNoiseSteps = 4;

Index seed_size(Index samples) {
  return std::max(tall_tuning.least_seed(), tall_tuning.seed_per_sample() * samples);
}

// 1 where these columns are observed as they are read.
template <class S>
Mat<std::uint8_t> sieved_mask(const ColumnSet<S>& columns) {
  Mat<std::uint8_t> mask = Mat<std::uint8_t>::Zero(columns.rows(), columns.size());
  columns.for_each([&](const Block<S>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j)
      block.column(j).for_each_observed(
          [&](Index i, S) { mask(i, columns.number(first + j)) = 1; });
  });
  return mask;
}

// The regression of every feature on the samples' coefficients, in working units.
template <class S>
struct Regression {
  Mat<S> center, loadings;  // the second are those of coefficients with unit covariance
  Reals observed;           // in the samples that have weight
  Reals distances;          // for each degree of freedom; 0 if exact, NaN if there is none

  Index terms() const { return center.cols() + loadings.cols(); }
  Flags known() const { return observed >= static_cast<double>(std::max<Index>(1, terms())); }
};

// Empty if the weighted samples do not span the coefficients.
template <class S>
std::optional<Regression<S>> regress_features(WholeMatrix<S>& matrix, const Columns<S>& columns,
                                              const Reals& weights, bool centered,
                                              double rounding) {
  const Index k = columns.coefficients.rows, n = matrix.cols, terms = k + centered;
  const Reals roots = weights.sqrt();
  Mat<S> design = Mat<S>::Zero(n, terms);
  for (Index j = 0; j < n; ++j) {
    if (weights[j] == 0) continue;
    design.row(j).head(terms - k).setConstant(roots[j]);
    design.row(j).tail(k) = roots[j] * as_eigen(columns.coefficients).col(j).transpose();
  }
  const auto count = static_cast<double>((weights > 0).count());
  if (terms == 0 || count < static_cast<double>(2 * terms)) return std::nullopt;
  // The first column of Q is the constant, and the others are centred and uncorrelated.
  const Mat<S> q = orthonormal_basis<S>(design);
  const Subspace<S> plain(q, Reals::Constant(terms, kMostStrength), Mat<S>(n, 0));
  const Reader<S> by_features(transposed(*matrix.dense_view()), (weights > 0).select(roots, kNaN));
  const Columns<S> rows = MeasurePass<S>{plain.factors(1), rounding, false}.map(
      matrix.context, {matrix.context.pool, by_features});

  Regression<S> result{Mat<S>(matrix.rows, centered), {}, {}, {}};
  result.loadings.resize(matrix.rows, k);
  result.observed = as_eigen(rows.n_observed).template cast<double>();
  result.distances = as_eigen(rows.scores).array() * matrix.feature_scale;
  const Flags known = result.known();
  Mat<S> b = scaled_rows<S>(as_eigen(rows.coefficients).transpose(), matrix.feature_scale);
  for (Index i = 0; i < matrix.rows; ++i) {
    if (!known[i]) b.row(i).setZero();
  }
  result.loadings = b.rightCols(k) / std::sqrt(count);
  if (centered) result.center = b.col(0) * (q.col(0).sum() / roots.sum());
  if (!b.allFinite() || known.count() < terms) return std::nullopt;
  return result;
}

// Exact samples count alike, whatever their size.
template <class S>
Reals exact_weights(const Columns<S>& columns) {
  const Flags clean = as_eigen(columns.scores).array() == 0;
  if (!clean.any()) return Reals::Zero(clean.size());
  const Reals sizes = as_eigen(columns.coefficients).colwise().squaredNorm().transpose();
  std::vector<double> of_clean;
  for (Index j = 0; j < clean.size(); ++j) {
    if (clean[j] && sizes[j] > 0) of_clean.push_back(sizes[j]);
  }
  const double typical = of_clean.empty() ? 1 : median(std::move(of_clean));
  return clean.select(typical / sizes.max(typical), 0);
}

// The weights of the polish: Student's t, with as many degrees of freedom as observations.
template <class S>
Reals light_weights(const Columns<S>& columns, const Flags& counted) {
  const Reals squares = as_eigen(columns.scores).array().square();
  const Flags judged = counted && squares.isFinite();
  std::vector<double> of_judged;
  for (Index j = 0; j < judged.size(); ++j) {
    if (judged[j] && squares[j] > 0) of_judged.push_back(squares[j]);
  }
  if (of_judged.empty()) return Reals::Zero(judged.size());
  return judged.select(2 / (1 + squares / median(std::move(of_judged))), 0);
}

template <class S>
Factors<S> factors_of(const Regression<S>& rows, const Reals& noise) {
  const Subspace<S> bare(Mat<S>(noise.size(), 0), {}, rows.center);
  return with_noise<S>(bare, rows.loadings, rows.center, noise)
      .factors(std::exp(noise.log().mean()));
}

// Each feature's, but at least `least`.
template <class S>
Reals noise_variances(const Regression<S>& rows, double least) {
  const Flags judged = rows.distances.isFinite();
  const Reals count = judged.select(rows.observed, 0);
  const Reals used = count.min(static_cast<double>(rows.terms()));
  const Reals squares = judged.select(rows.distances.square(), 0) * (count - used);
  Reals noise = Reals::Constant(count.size(), least);
  for (int step = 0; step < kNoiseSteps; ++step)
    noise *= noise_step({count, squares / noise, used}, least / noise, 0, true).factors;
  return noise;
}

// One seed, and what it says of all the features.
template <class S>
class Seeded {
 public:
  Seeded(WholeMatrix<S>& whole, const Indices& features, const TallMatrix<S>& center,
         const Solve<S>& solve)
      : whole_(whole),
        seed_(*whole.dense_view(), features),
        matrix_(whole.context, seed_.view()),
        centered_(center.rank() > 0) {
    matrix_.feature_scale = whole.feature_scale(features);
    WorkingSet<S> working_set(matrix_, centered_);
    working_set.cover(kFirstCoverage);
    if (working_set.observed_share() < tall_tuning.least_tall_share() / 2 || working_set.is_blank())
      return;
    solution_ =
        solve(working_set, TallMatrix<S>(center.columns(features, Eigen::placeholders::all)));
    const Status status = solution_.found.scoring.status;
    if ((status != Status::converged && !whole.context.stopped()) ||
        solution_.found.weakly_linked || as_eigen(solution_.feature_groups).maxCoeff() > 0)
      return;
    const Columns<S> columns = measure(matrix_, solution_.scoring);
    clean_ = clean_columns(solution_, columns);
    rows_ = regress(columns, clean_);
  }

  bool has_failed() const { return !rows_; }
  bool is_exact() const { return solution_.found.exact; }

  // The features that it explains far worse than most, the worst first.
  Indices unexplained() const {
    const Reals distances = rows_->distances.isNaN().select(0, rows_->distances);
    const double bar = is_exact() ? 0 : tall_tuning.loud_ratio() * median(to_vector(distances));
    Indices loud;
    for (Index i = 0; i < distances.size(); ++i) {
      if (distances[i] > bar) loud.push_back(i);
    }
    std::stable_sort(loud.begin(), loud.end(),
                     [&](Index a, Index b) { return distances[a] > distances[b]; });
    return loud;
  }

  std::optional<Solution<S>> extended(WorkingSet<S>& working_set) {
    const Flags known = rows_->known();
    Solution<S> all = solution_;
    all.feature_groups = to_vector(Eigen::ArrayX<Index>(known.template cast<Index>() - 1));
    if (is_exact()) {
      all.scoring =
          factors_of(*rows_, Reals::Constant(whole_.rows, solution_.scoring.noise_variance));
    } else if (!extend_under_noise(known, all)) {
      return std::nullopt;
    }
    if (!known.all()) working_set.set_feature_scale(known.select(whole_.feature_scale, kNaN));
    return all;
  }

 private:
  Columns<S> measure(WholeMatrix<S>& matrix, const Factors<S>& factors) const {
    return matrix.run(MeasurePass<S>{factors, solution_.cutoff.precision, false});
  }

  std::optional<Regression<S>> regress(const Columns<S>& columns, const Flags& counted) const {
    return regress_features(whole_, columns,
                            is_exact() ? exact_weights(columns) : light_weights(columns, counted),
                            centered_, solution_.cutoff.precision);
  }

  // Two regressions, the second on the coefficients that the first gives all the features.
  bool alternate(std::optional<Regression<S>> rows, const Flags& known, const Flags& counted,
                 Factors<S>& factors) {
    // The seed's features have floors under their noise, and they stand for the others.
    const double least =
        factors.noise_variance / square(Subspace<S>(factors).row_factors().maxCoeff());
    const auto is_sure = [&] {
      // A row from fewer observations would need the prior that only the sweeps give it.
      return rows && (!known || rows->observed >= 2 * static_cast<double>(rows->terms())).all();
    };
    if (!is_sure()) return false;
    WholeMatrix<S> shown(whole_.context, *whole_.dense_view());
    shown.feature_scale = known.select(whole_.feature_scale, kNaN);
    const Columns<S> columns = measure(shown, factors_of(*rows, noise_variances(*rows, least)));
    rows = regress(columns, counted);
    if (!is_sure()) return false;
    rows->loadings = scaled_rows<S>(rows->loadings, known.cast<double>());
    factors = factors_of(*rows, noise_variances(*rows, least));
    return true;
  }

  bool extend_under_noise(const Flags& known, Solution<S>& all) {
    if (!all.full_rank.strength.empty()) {
      const Flags every = Flags::Ones(whole_.cols);
      if (!alternate(regress(measure(matrix_, all.full_rank), every), known, every, all.full_rank))
        return false;
    }
    Factors<S> scoring = all.scoring;
    if (!alternate(rows_, known, clean_, scoring)) return false;
    set_scoring(all, std::move(scoring));
    return true;
  }

  WholeMatrix<S>& whole_;
  FeatureSeed<S> seed_;
  WholeMatrix<S> matrix_;
  bool centered_;
  Solution<S> solution_;
  Flags clean_;
  std::optional<Regression<S>> rows_;
};

}  // namespace

template <class S>
Flags clean_columns(const Solution<S>& solution, const Columns<S>& columns) {
  return Flags::NullaryExpr(length(columns.scores), [&](Index j) {
    const auto dof = static_cast<double>(columns.n_observed[j] - columns.coefficients.rows);
    return score<S>(solution.cutoff, columns.scores[j], dof) <= solution.cutoff.threshold;
  });
}

// The final cutoff asks how the samples fit, in the units of the new whitening.
template <class S>
void set_scoring(Solution<S>& solution, Factors<S> scoring) {
  const double ratio = scoring.noise_variance / solution.scoring.noise_variance;
  solution.scoring = std::move(scoring);
  Refined<S>& state = solution.found.scoring;
  state.noise_variance *= ratio;
  state.posterior.misfit *= ratio;
  if (solution.found.limits) solution.found.limits->least *= ratio;
}

template <class S>
bool is_tall(const WorkingSet<S>& working_set, const RecoverOptions& options) {
  const WholeMatrix<S>& matrix = working_set.matrix();
  const double coverage = working_set.observed_share() * static_cast<double>(matrix.cols);
  return matrix.dense_view() && matrix.rows >= kLeastFeaturesPerSeed * seed_size(matrix.cols) &&
         working_set.observed_share() >= tall_tuning.least_tall_share() &&
         coverage >= kCoveragePerDirection * static_cast<double>(options.rank.value_or(1)) &&
         options.categorical.empty() && options.robust && options.refine;
}

template <class S>
std::optional<Solution<S>> fit_tall(WorkingSet<S>& working_set, const TallMatrix<S>& center,
                                    const Solve<S>& solve) {
  WholeMatrix<S>& given = working_set.matrix();
  const Index size = seed_size(given.cols);
  working_set.cover(static_cast<double>(given.cols));  // which names any entry that is refused
  // A sieve judges whole samples, so what it leaves becomes a mask, which serves features too.
  MatrixView<S> view = *given.dense_view();
  Mat<std::uint8_t> kept;
  if (given.sieve.find) {
    kept = sieved_mask(working_set.columns().size() == given.cols ? working_set.columns()
                                                                  : given.all());
    view.mask = {kept.data(), Element::of<std::uint8_t>(), 1, given.rows};
    view.mask_marks_missing = false;
  }
  WholeMatrix<S> matrix(given.context, view);
  matrix.feature_scale = given.feature_scale;

  Indices features = sorted_set(RandomOrder(matrix.rows, matrix.context.random).first(size));
  for (int round = 0; round < tall_tuning.most_seeds(); ++round) {
    Seeded<S> seeded(matrix, features, center, solve);
    if (seeded.has_failed()) break;
    matrix.context.begin("polish");
    Indices more = seeded.unexplained();
    if (more.empty() || matrix.context.stopped() || (round > 0 && !seeded.is_exact()))
      return seeded.extended(working_set);
    more.resize(std::min(length(more), size / 2));
    features.insert(features.end(), more.begin(), more.end());
    features = sorted_set(std::move(features));
  }
  return std::nullopt;
}

#define INSTANTIATE(S)                                                                  \
  template Flags clean_columns<S>(const Solution<S>&, const Columns<S>&);               \
  template void set_scoring<S>(Solution<S>&, Factors<S>);                               \
  template std::optional<Solution<S>> fit_tall<S>(WorkingSet<S>&, const TallMatrix<S>&, \
                                                  const Solve<S>&);                     \
  template bool is_tall<S>(const WorkingSet<S>&, const RecoverOptions&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
