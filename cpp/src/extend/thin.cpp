#include "extend/thin.hpp"

#include "across/surprise.hpp"
#include "detect/filter.hpp"
#include "fit/sweep.hpp"
#include "input/feature_seed.hpp"
#include "linalg/decompositions.hpp"
#include "linalg/statistics.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// A thin matrix has at least so many samples, and so many features for each.
constexpr Index kLeastThinSamples = 8, kThinFeaturesPerSample = 32;
constexpr double kMostThinShare = 0.55;
// The search gets so many features for each sample.
constexpr Index kStrongPerSample = 4;

// The rank is raised until the subspace loses a quarter of what the gaps are estimated to hold, so
// that it is better than zeros there.
template <class S>
Index rank_beyond_zeros(const Reals& squares, const Mat<S>& given, const Mat<S>& estimate) {
  const double missing = given.array().real().isNaN().select(estimate.array().abs2(), 0).sum();
  Index rank = 0;
  while (2 * rank < squares.size() && squares.tail(squares.size() - rank).sum() > missing / 4)
    ++rank;
  return rank;
}

}  // namespace

template <class S>
std::optional<Mat<S>> read_if_thin(WholeMatrix<S>& matrix) {
  const Index m = matrix.rows, n = matrix.cols;
  if (!matrix.dense_view() || !(kIsComplex<S> || matrix.basis.to_signals) ||
      n < kLeastThinSamples || m < kThinFeaturesPerSample * n ||
      bytes_of<S>(m, 6 * n) > available_memory())
    return std::nullopt;
  Mat<S> values(n, m);
  convert_columns(transposed(*matrix.dense_view()), consecutive(m), values.data());
  values = values.unaryExpr([](S x) { return is_missing(x) ? S(kNaN) : x; });
  const auto observed = static_cast<double>((!values.array().real().isNaN()).count());
  if (observed > kMostThinShare * static_cast<double>(values.size()) ||
      values.array().isInf().any())
    return std::nullopt;
  return values;
}

template <class S>
std::optional<Solution<S>> fit_thin(WorkingSet<S>& working_set, const TallMatrix<S>& center,
                                    const RecoverOptions& options, const Solve<S>& solve) {
  const auto all = Eigen::placeholders::all;
  WholeMatrix<S>& whole = working_set.matrix();
  Context& context = whole.context;
  if (options.cells || options.scale || !options.robust || !options.refine ||
      working_set.observed_share() > kMostThinShare)
    return std::nullopt;
  std::optional<Mat<S>> values = read_if_thin(whole);
  if (!values) return std::nullopt;
  *values *= whole.feature_scale[0];
  const Reals energies =
      values->array().real().isNaN().select(0, values->array().abs2()).colwise().sum();
  if (!is_safe_energy(energies.maxCoeff())) return std::nullopt;

  const Indices strong = sorted_set(smallest(-energies, kStrongPerSample * whole.cols));
  const FeatureSeed<S> seed(*whole.dense_view(), strong);
  WholeMatrix<S> matrix(context, seed.view());
  matrix.feature_scale = whole.feature_scale(strong);
  WorkingSet<S> of_seed(matrix, center.rank() > 0);
  of_seed.cover(kFirstCoverage);
  Solution<S> solution = solve(of_seed, TallMatrix<S>(center.columns(strong, all)));
  if (solution.found.exact) return std::nullopt;

  context.begin("polish");
  const AcrossEstimate<S> across = estimate_thin(context.pool, *values);
  const Flags is_clean =
      !surprising_samples(across.misses) &&
      clean_columns(solution,
                    matrix.run(MeasurePass<S>{solution.scoring, solution.cutoff.precision, false}));
  Indices clean;
  for (Index j = 0; j < whole.cols; ++j) {
    if (is_clean[j]) clean.push_back(j);
  }
  const Index found = length(solution.scoring.strength);
  if (length(clean) < std::max(kLeastThinSamples / 2, found + 1)) return std::nullopt;

  const Mat<S> given = (*values)(clean, all).transpose();
  Mat<S> estimate = across.means(clean, all).transpose();
  const Mat<S> mean = estimate.rowwise().mean().replicate(1, center.rank());
  const Mat<S> centered = center.rank() > 0 ? Mat<S>(estimate.colwise() - mean.col(0)) : estimate;
  const Eigenpairs<S> pairs =
      eigenpairs<S>(smaller_gram<S>(context.pool, centered), kInfinity, length(clean));
  const Index rank =
      options.rank ? found : std::max(found, rank_beyond_zeros(pairs.values, given, estimate));
  const Mat<S> axes = product<S>(context.pool, centered, pairs.vectors.leftCols(rank));
  estimate -= centered;
  add_product<S>(estimate, axes, pairs.vectors.leftCols(rank), Product::adjoint_right);

  const Eigen::ArrayXX<bool> is_gap = given.array().real().isNaN();
  const Reals counts = (!is_gap).rowwise().count().template cast<double>();
  const Reals noise =
      is_gap.select(0, (given - estimate).array().abs2()).rowwise().sum() / counts.max(1) +
      square(std::max(across.noise, kEpsilon * across.unit));
  const Flags known = counts > 0;
  const Subspace<S> bare(Mat<S>(whole.rows, 0), {}, mean);
  const Reals sizes = known.cast<double>() / std::sqrt(static_cast<double>(length(clean)));
  set_scoring(solution, with_noise<S>(bare, scaled_rows<S>(axes, sizes), mean, noise)
                            .factors(std::exp(noise.log().mean())));
  solution.full_rank = {};
  solution.found.limits.reset();
  solution.feature_groups = to_vector(Eigen::ArrayX<Index>(known.cast<Index>() - 1));
  if (!known.all()) working_set.set_feature_scale(known.select(whole.feature_scale, kNaN));
  return solution;
}

#define INSTANTIATE(S)                                                                  \
  template std::optional<Mat<S>> read_if_thin<S>(WholeMatrix<S>&);                      \
  template std::optional<Solution<S>> fit_thin<S>(WorkingSet<S>&, const TallMatrix<S>&, \
                                                  const RecoverOptions&, const Solve<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
