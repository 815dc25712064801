#include "measured/em.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/shrinkage.hpp"
#include "linalg/statistics.hpp"
#include "measured/noise.hpp"
#include "runtime/memory.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail::measured {
namespace {

const struct MeasuredEmTuning {
  // Conjugate gradients end at this share of their first squared residual: the factors move next.
  Tunable<double> residual_share{"measured.residual_share", 0.03};
  // The weight of the loadings' prior. Without it, spectra with moving lines are a tenth worse.
  Tunable<double> prior{"measured.prior", 1};
} measured_em_tuning;

constexpr int kMostGradientSteps = 25, kPowerSteps = 4;
// psi stays above this share of the squared error bars, where it no longer matters.
constexpr double kLeastOwnShare = 1e-6;
// A ridge beside the diagonal, for a row that the data leaves open.
constexpr double kRowRidge = 1e-12;

template <class S>
Vec<S> packed_lower(const Mat<S>& hermitian) {
  const Index k = hermitian.rows();
  Vec<S> packed(packed_size(k));
  for (Index col = 0; col < k; ++col)
    packed.segment(packed_diagonal(col, k), k - col) = hermitian.col(col).tail(k - col);
  return packed;
}

template <class S>
double inner(const Mat<S>& a, const Mat<S>& b) {
  return real(a.reshaped().dot(b.reshaped()));
}

}  // namespace

template <class S>
struct Em<S>::Sums {
  Mat<S> pull;
  Mat<S> by_row;            // without an operator: each row's matrix, packed
  Mat<S> moment, weighted;  // of the T_j: plainly, and by their cells' precisions
  NoiseTotals noise;

  void operator+=(const Sums& other) {
    pull += other.pull;
    by_row += other.by_row;
    moment += other.moment;
    weighted += other.weighted;
    noise += other.noise;
  }
};

template <class S>
Em<S>::Em(const ReadingSet<S>& set, Parameters<S> parameters, double nu, double rounding)
    : set_(&set), parameters_(std::move(parameters)), nu_(nu), rounding_(rounding) {
  std::vector<double> bars, energies;
  for (Index j = 0; j < set.size(); ++j) bars.push_back(median(to_vector(set[j].variances)));
  typical_bar_ = median(std::move(bars));
  // How much each cell counts, for as long as psi is not known.
  const auto shares = [&](Index j) -> Reals {
    if (typical_bar_ == 0) return Reals::Ones(set[j].size());
    return (1 + set[j].variances / typical_bar_).inverse();
  };
  for (Index j = 0; j < set.size(); ++j) {
    const double energy = (shares(j) * set[j].values.array().abs2()).sum() / shares(j).sum();
    if (energy > 0) energies.push_back(energy);
  }
  const double energy = energies.empty() ? 1 : median(std::move(energies));
  least_noise_ = std::max(kLeastOwnShare * typical_bar_, square(rounding) * energy);
  if (parameters_.noise.size() == 0) {
    const bool by_row = set.operators().is_identity();
    parameters_.noise.setConstant(by_row ? set.operators().n_rows() : 1, energy);
  }
  Gram<S> shape = set.gram(shares);
  shape.values *=
      set.entries() / set.sum(0.0, [&](double& sum, Index j) { sum += shares(j).sum(); });
  n_seen_ = (shape.values > 0).count();
  if (set.operators().is_shared()) n_seen_ = std::min(n_seen_, set.operators().n_rows());
  shape_ = std::make_shared<const Gram<S>>(std::move(shape));
  determined_.setConstant(rank(), static_cast<double>(n_seen_));
  expect();
}

template <class S>
Em<S> Em<S>::on(const ReadingSet<S>& set) const {
  Em other = *this;
  other.set_ = &set;
  other.expect();
  return other;
}

template <class S>
void Em<S>::expect() {
  const ReadingSet<S>& set = *set_;
  require_room(bytes_of<S>(rank() * rank(), 2 * set.size() + 3 * parameters_.terms.rows()), "rank ",
               rank(), " with an operator or error bars");
  images_ = set.measure(parameters_.terms);
  posteriors_.resize(set.size());
  distances_.resize(set.size());
  set.for_each([&](Index j) {
    const auto& posterior = posteriors_[j] = {set[j], set.image(images_, j), parameters_};
    distances_[j] = posterior.distance() + square(rounding_) * posterior.energy;
  });
  set_nu(nu_);
}

// Weights with a mean of 1 make EM quicker, and leave its end as it is.
template <class S>
void Em<S>::set_nu(double nu) {
  nu_ = nu;
  weights_ = Reals::NullaryExpr(distances_.size(), [&](Index j) {
    return (nu + posteriors_[j].observed()) / (nu + distances_[j]);
  });
  weights_ /= weights_.mean();
}

template <class S>
double Em<S>::objective() const {
  double sum = 0;
  for (Index j = 0; j < distances_.size(); ++j) {
    const SamplePosterior<S>& posterior = posteriors_[j];
    sum += posterior.log_det + (nu_ + posterior.observed()) * std::log1p(distances_[j] / nu_);
  }
  return sum;
}

template <class S>
Mat<S> Em<S>::moment_of(Index j) const {
  const Vec<S> c = posteriors_[j].regressors(parameters_.centered);
  Mat<S> moment = (weights_[j] * c).lazyProduct(c.adjoint());
  moment.bottomRightCorner(rank(), rank()) += posteriors_[j].covariance;
  return moment;
}

template <class S>
typename Em<S>::Sums Em<S>::sums() const {
  const ReadingSet<S>& set = *set_;
  const Index t = parameters_.terms.cols(), r = rank(), noises = parameters_.noise.size();
  const bool by_row = set.operators().is_identity();
  const Sums zero{set.no_pull(t),
                  Mat<S>::Zero(packed_size(t), by_row ? set.operators().n_rows() : 0),
                  Mat<S>::Zero(t, t), Mat<S>::Zero(t, t), NoiseTotals(noises)};
  return set.sum(zero, [&](Sums& sum, Index j) {
    const SamplePosterior<S>& posterior = posteriors_[j];
    const Reading<S>& reading = set[j];
    const Reals precisions = posterior.whitening.square();
    const Mat<S> design = scaled_rows<S>(set.image(images_, j).rightCols(r), posterior.whitening);
    const Mat<S> spread = product<S>(design, posterior.covariance), moment = moment_of(j);
    Mat<S> pull = (weights_[j] * posterior.residual)
                      .lazyProduct(posterior.regressors(parameters_.centered).adjoint());
    pull.rightCols(r) -= spread;
    set.add_pull(j, scaled_rows<S>(pull, posterior.whitening), sum.pull);
    sum.moment += moment;
    sum.weighted += precisions.sum() * moment;

    const Vec<S> packed = packed_lower(moment);
    const Reals left =
        (1 - (spread.array() * design.array().conjugate()).real().rowwise().sum()).max(0);
    for (Index a = 0; a < reading.size(); ++a) {
      const Index i = noises > 1 ? reading.rows[a] : 0;
      const double l = precisions[a], q = left[a];
      sum.noise.excess[i] +=
          l * (weights_[j] * abs2(posterior.residual[a]) - l * q * reading.variances[a]);
      sum.noise.weight[i] += l * l * q;
      sum.noise.information[i] += square(l * q) * kRealParts<S> / 2;
      if (by_row) sum.by_row.col(reading.rows[a]) += l * packed;
    }
  });
}

// With the cells' precisions as they now are.
template <class S>
Gram<S> Em<S>::gram() const {
  const auto precisions = [&](Index j) -> Reals { return posteriors_[j].whitening.square(); };
  if (set_->operators().is_identity()) return set_->gram(precisions);
  const double total = set_->sum(0.0, [&](double& sum, Index j) { sum += precisions(j).sum(); });
  return {shape_->axes, shape_->values * (total / set_->entries())};
}

template <class S>
Mat<S> Em<S>::solve(const Mat<S>& right,
                    const std::function<Mat<S>(const Mat<S>&)>& precondition) const {
  Mat<S> direction = precondition(right);
  if (set_->operators().is_identity()) return direction;
  Mat<S> solution = Mat<S>::Zero(right.rows(), right.cols()), residual = right;
  const double first = inner(right, direction);
  double size = first;
  for (int step = 0; step < kMostGradientSteps && size > measured_em_tuning.residual_share * first;
       ++step) {
    const Mat<S> image =
        scaled_columns<S>(direction, prior_) + set_->round_trip(direction, [&](Index j, Mat<S> b) {
          return scaled_rows<S>(product<S>(b, moment_of(j)), posteriors_[j].whitening.square());
        });
    const double bend = inner(direction, image);
    if (!(bend > 0)) break;
    solution += size / bend * direction;
    residual -= size / bend * image;
    const Mat<S> steepest = precondition(residual);
    const double last = std::exchange(size, inner(residual, steepest));
    direction = steepest + size / last * direction;
  }
  return solution;
}

template <class S>
void Em<S>::step_terms(const Sums& sums) {
  Mat<S>& terms = parameters_.terms;
  const Index m = terms.rows(), t = terms.cols(), r = rank();
  const auto n = static_cast<double>(set_->size());
  const Gram<S> metric = gram();
  prior_.setZero(t);
  prior_.tail(r) = measured_em_tuning.prior() * determined_ /
                   terms.rightCols(r).colwise().squaredNorm().transpose().array().max(1e-300);

  double precisions = 0;
  for (const SamplePosterior<S>& posterior : posteriors_)
    precisions += posterior.whitening.square().sum();
  const Vec<S> mean_moment = packed_lower(sums.weighted) * (n / precisions);
  Mat<S> inverses = Mat<S>::Zero(packed_size(t), m);
  SmallSystem<S> system(t);
  determined_.setZero();
  for (Index i = 0; i < m; ++i) {
    if (metric.values[i] == 0) continue;
    const Vec<S> matrix =
        sums.by_row.cols() ? Vec<S>(sums.by_row.col(i)) : Vec<S>(metric.values[i] * mean_moment);
    const Reals ridge = Reals::NullaryExpr(
        t, [&](Index d) { return prior_[d] + kRowRidge * real(matrix[packed_diagonal(d, t)]); });
    system.set_packed(matrix.data());
    if (!system.factor(ridge, 0)) continue;
    system.invert(&inverses(0, i));
    for (Index d = t - r; d < t; ++d)
      determined_[d - t + r] += 1 - prior_[d] * real(inverses(packed_diagonal(d, t), i));
  }
  determined_ = determined_.max(0);
  terms += solve(set_->pulled(sums.pull) - scaled_columns<S>(terms, prior_), [&](const Mat<S>& x) {
    const Mat<S> rows = metric.to_axes(x).adjoint();
    Mat<S> solved = Mat<S>::Zero(t, m);
    for (Index i = 0; i < m; ++i)
      add_packed_product(&inverses(0, i), t, &rows(0, i), &solved(0, i));
    return metric.from_axes(solved.adjoint());
  });

  // The factors' own mean and covariance move into the terms (Liu, Rubin and Wu 1998), whose
  // directions then turn to their principal axes.
  terms = product<S>(terms, semidefinite_root<S>(sums.moment / n));
  if (r < 2) return;
  const Mat<S> whitened = scaled_rows<S>(metric.to_axes(terms.rightCols(r)), metric.values.sqrt());
  terms.rightCols(r) = product<S>(terms.rightCols(r), svd<S>(whitened).v);
}

template <class S>
void Em<S>::step(bool learns_terms) {
  const Sums all = sums();
  if (learns_terms && parameters_.terms.cols() > 0) step_terms(all);
  parameters_.noise =
      next_noise(all.noise, parameters_.noise,
                 parameters_.terms.rightCols(rank()).rowwise().squaredNorm(), least_noise_);
  if (!parameters_.terms.allFinite() || !parameters_.noise.allFinite())
    refuse_overflow("beside its operator or its error bars, the data");
  expect();
}

template <class S>
Mat<double> Em<S>::losses() const {
  Mat<double> losses(distances_.size(), rank());
  for (Index j = 0; j < distances_.size(); ++j) {
    const SamplePosterior<S>& posterior = posteriors_[j];
    const Reals variances = posterior.covariance.diagonal().real();
    const Reals rise = posterior.factors.array().abs2() / variances / (nu_ + distances_[j]);
    losses.row(j) = variances.log() + (nu_ + posterior.observed()) * rise.log1p();
  }
  return losses;
}

template <class S>
void Em<S>::keep(const Mat<S>& directions) {
  Mat<S>& terms = parameters_.terms;
  terms = side_by_side<S>(terms.leftCols(parameters_.centered),
                          product<S>(terms.rightCols(rank()), directions));
  determined_ = directions.cwiseAbs2().transpose() * determined_.matrix();
  expect();
}

// By subspace iteration, in the units where noise gives every axis a variance of 1.
template <class S>
void Em<S>::grow(Index least, Index most, Random& random) {
  const Gram<S> metric = gram();
  const Reals sizes = (metric.values > 0).select(metric.values.rsqrt(), 0);
  const auto n = static_cast<double>(set_->size());
  const auto signals = [&](const Mat<S>& u) { return metric.from_axes(scaled_rows<S>(u, sizes)); };
  Svd<S> axes{random_matrix<S>(sizes.size(), most, random), {}, {}};
  for (int step = 0; step <= kPowerSteps; ++step) {
    const Mat<S> sum = set_->round_trip(signals(axes.u), [&](Index j, Mat<S> b) -> Mat<S> {
      const Vec<S> z = posteriors_[j].whitening * posteriors_[j].residual.array();
      return z.lazyProduct(Mat<S>(weights_[j] / n * z.adjoint().lazyProduct(b)));
    });
    axes = svd<S>(scaled_rows<S>(metric.to_axes(sum), sizes));
  }
  const double edge = square(1 + std::sqrt(static_cast<double>(n_seen_) / n));  // Marchenko-Pastur
  const Index count = std::max(least, (axes.values > edge).count());
  const Reals strengths = (axes.values.head(count) - 1).max(0.1).sqrt();
  parameters_.terms = side_by_side<S>(
      parameters_.terms, signals(scaled_columns<S>(axes.u.leftCols(count), strengths)));
  determined_.conservativeResize(rank());
  determined_.tail(count) = static_cast<double>(n_seen_);
  expect();
}

#define INSTANTIATE(S) template class Em<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail::measured
