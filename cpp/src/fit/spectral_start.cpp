#include "fit/spectral_start.hpp"

#include "bayes/sparse_model.hpp"
#include "fit/even_sweeps.hpp"
#include "fit/features.hpp"
#include "fit/refine.hpp"
#include "fit/single_residual.hpp"
#include "input/copies.hpp"
#include "linalg/decompositions.hpp"
#include "linalg/shrinkage.hpp"
#include "linalg/statistics.hpp"
#include "runtime/memory.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct SpectralTuning {
  // The directions that are looked at first; their number doubles. With 0 there is no such start,
  // and exact data of rank 100 takes three times as long.
  Tunable<Index> first_width{"spectral.first_width", 8};
  // An eigenvalue is before a gap if it is this many times the next.
  Tunable<double> gap{"spectral.gap", 2};
  // A spectrum fades if it falls by this factor from some place to four times that. One over the
  // place falls by 4, and that of a Gaussian product by under 2. Case: faces, which have no gap.
  Tunable<double> fading{"spectral.fading", 3};
  // Under noise, a direction that is mostly one feature may be that feature's noise. The search
  // from rank 0 tells.
  Tunable<double> most_leverage{"spectral.most_leverage", 0.5};
} spectral_tuning;

// The shared Gram matrices stand in for those of a row or a column that has this many observations
// for each term.
constexpr double kLeastSurplus = 3;
// Polyak's momentum for one side alone, times this for the pull of the other: 19 steps instead
// of 28.
constexpr double kCoupling = 1.5;
// Steps go on while the typical squared residual falls below this share of the last.
constexpr double kFalling = 0.8;
// The residual is formed anew once its squares have shrunk by this: five of its seven digits.
constexpr double kSingleReach = 1e-10;
constexpr int kSpectrumIterations = 2;
// A matrix that has no room for this rank is solved quickly from any start.
constexpr Index kHighRank = 2 * kMostStrongRank;
// After so many steps the Gram matrices hardly change, and are found again only that often.
constexpr Index kStepsPerInverse = 4;
// A column loses its weight from this many times the typical squared residual on.
constexpr double kFarMisfit = 4;

// Where the share p of the entries is seen, and the unknowns are the share d of all, the Gram
// matrix has eigenvalues (sqrt(p (1 - d)) -+ sqrt(d (1 - p)))^2 and between (Wachter 1980). These
// are the heavy ball's best step and momentum for that range.
struct HeavyBall {
  HeavyBall(const Reals& p, double d)
      : step((p > kLeastSurplus * d).select((p * (1 - d)).inverse(), 0)),
        momentum(kCoupling * d * (1 - p) * step) {}
  Reals step, momentum;
};

// The columns as loadings * coefficients. With a centre, that is the first of the loadings, and its
// coefficients are 1.
template <class S>
class Factored {
 public:
  Factored(const ColumnSet<S>& columns, const TallMatrix<S>& center, Index features)
      : pool_(columns.pool()),
        residual_(columns, center.columns),
        centers_(center.rank()),
        features_(features),
        loadings_(center.columns),
        coefficients_(Mat<S>::Ones(centers_, columns.size())),
        counts_(count_features(columns, Flags::Ones(columns.size()))),
        observed_(columns.size()),
        inverse_sizes_((residual_.squares() > 0).template cast<double>()) {
    columns.for_each([&](const Block<S>& block, Index first, int) {
      for (Index j = 0; j < block.cols; ++j)
        observed_[first + j] = static_cast<double>(block.column(j).observed());
    });
    if (!is_even()) return;
    // No column counts for more than a typical one, whatever its size.
    inverse_sizes_ /= residual_.squares().max(typical(residual_.squares()));
    if (centers_ > 0) step_rows(inverse_sizes_);
  }

  // Whether there is anything to fit, and each of the features is seen about as often.
  bool is_even() const {
    return (inverse_sizes_ > 0).any() && (counts_ > 0).count() == features_ &&
           (counts_ == 0 || 2 * counts_ >= counts_.sum() / static_cast<double>(features_)).all();
  }

  // The leading eigenpairs of the weighted residuals' scatter, by subspace iteration.
  Eigenpairs<S> spectrum(Index width, Random random) {
    Mat<S> along =
        scaled_columns<S>(random_matrix<S>(width, observed_.size(), random), inverse_sizes_.sqrt());
    Mat<S> basis, weighted = along;
    for (int iteration = 0; iteration < kSpectrumIterations; ++iteration) {
      basis = orthonormal_basis<S>(residual_.combination(weighted.adjoint()));
      weighted = scaled_columns<S>(along = residual_.correlation(basis), inverse_sizes_);
    }
    Eigenpairs<S> pairs =
        eigenpairs<S>(product<S>(pool_, weighted, along, Product::adjoint_right), kInfinity, width);
    pairs.vectors = product<S>(pool_, basis, pairs.vectors);
    return pairs;
  }
  // The sum of all those eigenvalues. No column adds more than 1.
  double trace() const { return misfits().sum(); }

  // From these directions, until the columns fit to `tol` or no better. Returns the typical
  // relative residual, or NaN if the steps ran away.
  double solve(Context& context, MatIn<S> directions, double tol, Index most_steps) {
    loadings_ = side_by_side<S>(loadings_, directions);
    coefficients_.conservativeResize(loadings_.cols(), Eigen::NoChange);
    coefficients_.bottomRows(rank()).setZero();
    step_columns();
    column_change_.resize(0, 0);
    double misfit = 1, when_set = 1;
    for (Index step = 0; step < most_steps && !context.stopped(); ++step) {
      is_refreshing_ = step < kStepsPerInverse || step % kStepsPerInverse == 0;
      step_rows(weights());
      if (misfit < kSingleReach * when_set) {
        residual_.set(loadings_, coefficients_);
        when_set = misfit;
      }
      if (!loadings_.allFinite()) return kNaN;
      step_columns();
      if (!coefficients_.allFinite() || !residual_.squares().allFinite()) return kNaN;
      const double before = std::exchange(misfit, typical(misfits()));
      context.report_iteration("admm", rank(), std::sqrt(misfit));
      if (!(misfit < kFalling * before && misfit > square(tol))) break;
    }
    return std::sqrt(misfit);
  }

  // In principal axes, with the strengths that they have beside the typical noise.
  Seed<S> seed(bool exact, bool with_coefficients) const {
    const Reals kept = (misfits() < 1).template cast<double>(), near = kept * weights();
    const auto directions = loadings_.rightCols(rank());
    const Mat<S> basis = orthonormal_basis<S>(directions);
    const Mat<S> c = product<S>(pool_, product<S>(pool_, basis, directions, Product::adjoint_left),
                                scaled_columns<S>(coefficients_.bottomRows(rank()), kept));
    const Svd<S> axes = svd<S>(semidefinite_root<S>(weighted_moment(c, near) / near.sum()));
    const double noise = std::sqrt(typical(residual_.squares() / observed_.max(1)));
    return {{product<S>(pool_, basis, axes.u), axes.values / noise, loadings_.leftCols(centers_)},
            true,
            exact ? Refinement::exact : Refinement::noisy,
            with_coefficients ? product<S>(pool_, axes.u, c, Product::adjoint_left) : Mat<S>()};
  }

 private:
  Index rank() const { return loadings_.cols() - centers_; }
  Reals misfits() const { return residual_.squares() * inverse_sizes_; }

  // The median, among the columns that are not zero.
  double typical(const Reals& values) const {
    std::vector<double> some;
    for (Index j = 0; j < values.size(); ++j) {
      if (inverse_sizes_[j] > 0) some.push_back(values[j]);
    }
    return median(std::move(some));
  }

  Reals weights() const {
    const Reals all = misfits();
    const double far = kFarMisfit * typical(all);
    return inverse_sizes_ * (all > far).select((far / all).square(), 1);
  }

  void step_columns() {
    const auto directions = loadings_.rightCols(rank());
    const auto m = static_cast<double>(features_);
    const HeavyBall ball(observed_ / m, static_cast<double>(rank()) / m);
    if (is_refreshing_)
      column_inverse_ = semidefinite_inverse<S>(smaller_gram<S>(pool_, directions));
    Mat<S> change = scaled_columns<S>(
        product<S>(pool_, column_inverse_, residual_.correlation(directions)), ball.step);
    if (column_change_.size() > 0) change += scaled_columns<S>(column_change_, ball.momentum);
    coefficients_.bottomRows(rank()) += column_change_ = std::move(change);
    residual_.subtract(directions, column_change_);
  }

  void step_rows(const Reals& weights) {
    const auto n = static_cast<double>((observed_ > 0).count());
    const HeavyBall ball(counts_ / n, static_cast<double>(loadings_.cols()) / n);
    const Mat<S> weighted = scaled_columns<S>(coefficients_, weights);
    if (is_refreshing_)
      row_inverse_ = semidefinite_inverse<S>(
          product<S>(pool_, weighted, coefficients_, Product::adjoint_right));
    const Mat<S> gradient =
        residual_.combination(product<S>(pool_, weighted, row_inverse_, Product::adjoint_left));
    if (row_change_.cols() != gradient.cols())
      row_change_.setZero(gradient.rows(), gradient.cols());
    for (Index d = 0; d < gradient.cols(); ++d) {
      auto change = row_change_.col(d).array();
      change = ball.step * gradient.col(d).array() + ball.momentum * change;
      loadings_.col(d).array() += change;
    }
    residual_.subtract(row_change_, coefficients_);
  }

  ThreadPool& pool_;
  SingleResidual<S> residual_;
  const Index centers_, features_;
  Mat<S> loadings_, coefficients_, row_change_, column_change_;
  Mat<S> row_inverse_, column_inverse_;  // of the shared Gram matrices
  bool is_refreshing_ = true;
  const Reals counts_;              // of each row
  Reals observed_, inverse_sizes_;  // of each column
};

// The place of the last gap among the leading eigenvalues, or 0. It is empty if more of them are
// needed to tell.
std::optional<Index> rank_by_gap(const Reals& leading, double trace, Index features) {
  const Reals values = leading.max(kSingleReach * leading[0]);
  const Index width = values.size();
  // The largest that the rest would have as noise (Marchenko and Pastur), if some column were all
  // noise.
  const double edge = square(
      1 + std::sqrt(std::max(0.0, trace - leading.sum()) / static_cast<double>(features - width)));
  Index rank = values[width - 1] > edge ? 0 : width - 1;
  while (rank > 0 && !(values[rank - 1] > std::max(edge, spectral_tuning.gap * values[rank])))
    --rank;
  // After a gap there must be only noise.
  if (rank > 0 && values[rank] < spectral_tuning.gap * edge) return rank;
  const bool goes_on =
      values[width / 4] > edge && values[width / 8] < spectral_tuning.fading * values[width / 2];
  return goes_on ? std::nullopt : std::optional<Index>(0);
}

}  // namespace

template <class S>
std::optional<Seed<S>> spectral_start(WorkingSet<S>& working_set, const TallMatrix<S>& center,
                                      const RecoverOptions& options, double precision) {
  if (options.method != Method::automatic || !options.refine || options.lam) return std::nullopt;
  Context& context = working_set.matrix().context;
  const Index m = working_set.n_features(), n = working_set.matrix().cols;
  const double share = working_set.observed_share();
  const auto widest =
      static_cast<Index>(share * static_cast<double>(std::min(m, n)) / kLeastSurplus);
  const auto columns_for = [&](Index rank) {
    return std::min(n,
                    static_cast<Index>(kCoveragePerDirection * static_cast<double>(rank) / share));
  };
  if (spectral_tuning.first_width < 1 || widest < kHighRank || share < kSparseShare)
    return std::nullopt;

  std::optional<ColumnSet<S>> drawn;
  std::optional<Factored<S>> factored;
  Eigenpairs<S> spectrum;
  std::optional<Index> rank;
  for (Index width = 0, size = 0; !rank && width < widest;) {
    width = std::min(widest, std::max(spectral_tuning.first_width(), 2 * width));
    const Index wanted = columns_for(width);
    if (!copy_is_affordable(working_set.columns(), bytes_of<S>(m, wanted) / 2, width))
      return std::nullopt;
    if (wanted > std::exchange(size, wanted)) {
      factored.reset();
      factored.emplace(drawn.emplace(working_set.seed(wanted)), center, m);
    }
    if (!factored->is_even()) return std::nullopt;
    spectrum = factored->spectrum(width, Random(context.seed()));
    rank = rank_by_gap(spectrum.values, factored->trace(), m);
  }
  if (rank.value_or(0) == 0 || rank != options.rank.value_or(*rank) ||
      has_structured_gaps(working_set.columns()))
    return std::nullopt;
  // A few noisy records that are mostly repeated would be an exact subspace of their number.
  if (*rank >= kHighRank && !find_copies(working_set.columns()).empty()) return std::nullopt;
  // A low rank is solved on the columns at hand. A high one takes the working set, since the search
  // would otherwise spend as long again on its coefficients. So do columns that are mostly gaps:
  // their steps are long, and overshoot in a row that is seen seldom.
  const bool takes_all = *rank >= kHighRank || 2 * share < 1;
  if (takes_all) {
    factored.reset();
    drawn.reset();
    working_set.cover(kCoveragePerDirection * static_cast<double>(*rank));
    if (!copy_is_affordable(working_set.columns(), bytes_of<S>(m, working_set.columns().size()) / 2,
                            *rank) ||
        !factored.emplace(working_set.columns(), center, working_set.n_features()).is_even())
      return std::nullopt;
  }
  const double residual = factored->solve(context, spectrum.vectors.leftCols(*rank),
                                          std::min(options.tol, precision) / 2, options.max_iter);
  const bool exact = residual <= precision;
  // Under noise a low rank is soon found from rank 0, with each feature's own noise from the first.
  if (!(residual < 1) || (!exact && *rank <= kMostStrongRank)) return std::nullopt;
  Seed<S> seed = factored->seed(exact, takes_all);
  if (!exact && seed.subspace.most_leverage() > spectral_tuning.most_leverage) return std::nullopt;
  return seed;
}

#define INSTANTIATE(S)                                                                    \
  template std::optional<Seed<S>> spectral_start<S>(WorkingSet<S>&, const TallMatrix<S>&, \
                                                    const RecoverOptions&, double);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
