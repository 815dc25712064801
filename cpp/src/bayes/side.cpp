#include "bayes/side.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "runtime/errors.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct SideTuning {
  // The tails of the terms' prior. Normal ones lose a fifth of the lead over myFM on Jester.
  Tunable<double> terms_dof{"side.terms_dof", 16};
} side_tuning;

// Until they are learnt, P is this, and a ridge is as strong as so many members.
constexpr double kFirstPrecision = 3, kFirstRidge = 10;
// A regressor that varies less than this, beside its size, is constant.
constexpr double kConstantRegressor = 1e-10;

// Twice the negative log density of a gamma variable of mean 1, up to a constant.
double gamma_cost(double x, double dof) { return dof * (x - 1 - std::log(x)); }

}  // namespace

Prior::Prior(Index terms, Index regressors, double dof)
    : regression(terms, 1 + regressors), precision(terms, terms), noise_dof(dof) {
  as_eigen(precision).diagonal().setConstant(kFirstPrecision);
}

Vec<double> Prior::mean(const Vec<double>& f) const {
  const auto b = as_eigen(regression);
  Vec<double> sum = b.col(0);
  for (Index p = 0; p < f.size(); ++p) sum += f[p] * b.col(1 + p);
  return sum;
}

void Prior::archive(const Archive& own) {
  own.finite("regression", regression);
  own.finite("precision", precision);
  own.finite("noise_variance", noise_variance);
  own.finite("noise_dof", noise_dof);
}

bool Prior::is_sound() const {
  if (terms() < 1 || regressors() < 0 || !has_shape(precision, terms(), terms()) ||
      !has_shape(regression, terms(), 1 + regressors()))
    return false;
  Mat<double> root = as_eigen(precision);
  return cholesky<double>(root) && noise_variance > 0 && noise_dof > 0;
}

void Member::write_moments(double* out) const {
  const Index k = mean.size();
  *out++ = precision;
  for (Index row = 1; row < k; ++row) *out++ = precision * mean[row];
  *out++ = precision * mean[0];
  for (Index col = 1; col < k; ++col) {
    const double* own = covariance.data() + packed_diagonal(col, k) - col;
    for (Index row = col; row < k; ++row) *out++ = precision * (own[row] + mean[row] * mean[col]);
    *out++ = precision * (covariance[col] + mean[0] * mean[col]);
  }
  *out = precision * (covariance[0] + square(mean[0]));
}

SideSolver::SideSolver(const Prior& prior)
    : prior_(&prior),
      layout_(prior.terms()),
      system_(prior.terms()),
      precision_(packed_size(prior.terms())),
      gram_(precision_.size()),
      twice_(precision_.size()),
      target_(prior.terms()),
      scratch_(Vec<double>::Zero(padded(prior.terms()))),
      no_ridge_(Reals::Zero(padded(prior.terms()))) {
  for (Index col = 0, place = 0; col < prior.terms(); ++col) {
    for (Index row = col; row < prior.terms(); ++row, ++place) {
      precision_[place] = prior.precision(row, col);
      twice_[place] = row == col ? 1 : 2;
    }
  }
  log_det_ =
      2 * semidefinite_root<double>(as_eigen(prior.precision)).diagonal().array().log().sum();
}

void SideSolver::solve(const double* sums, const Vec<double>& prior_mean, int rounds,
                       Member& member) {
  // A regression of x less the other side's offset, on (1, the other side's factors).
  const Index k = prior_->terms();
  const double *moments = sums, *by_value = sums + layout_.moments;
  for (Index col = 0; col < k; moments += k + 1 - col++) {
    std::copy_n(moments, k - col, gram_.data() + packed_diagonal(col, k));
    target_[col] = by_value[col] - moments[k - col];
  }
  const double energy = sums[layout_.squares] - 2 * by_value[k] + *moments;
  const double count = sums[layout_.count], terms = static_cast<double>(k);
  const double terms_dof = side_tuning.terms_dof, dof = prior_->noise_dof;
  Vec<double> pull = Vec<double>::Zero(k), image(k), apart(k);
  add_packed_product(precision_.data(), k, prior_mean.data(), pull.data());
  member.covariance.resize(gram_.size());

  // The expectation of x' A x, for a packed A and an x with the member's covariance.
  const auto expected = [&](const Vec<double>& a, const Vec<double>& x) {
    image.setZero();
    add_packed_product(a.data(), k, x.data(), image.data());
    return x.dot(image) + (a.array() * twice_.array() * member.covariance.array()).sum();
  };
  double distance = 0;
  for (int round = 0; round < rounds; ++round) {
    joint_ = member.precision * gram_ + member.tightness * precision_;
    system_.set_packed(joint_.data());
    if (!system_.factor(no_ridge_, 0)) refuse_overflow("the precision of a sample or a feature");
    scratch_.head(k) = member.precision * target_ + member.tightness * pull;
    system_.solve_lower(scratch_.data());
    system_.solve_upper(scratch_.data());
    member.mean = scratch_.head(k);
    system_.invert(member.covariance.data());

    member.squares = std::max(kEpsilon * std::abs(energy),
                              energy - 2 * target_.dot(member.mean) + expected(gram_, member.mean));
    member.precision = (dof + count) / (dof * prior_->noise_variance + member.squares);
    apart = member.mean - prior_mean;
    distance = expected(precision_, apart);
    member.tightness = (terms_dof + terms) / (terms_dof + distance);
  }
  member.divergence = member.tightness * distance - terms * (1 + std::log(member.tightness)) +
                      system_.log_determinant() - log_det_ +
                      gamma_cost(member.tightness, terms_dof);
  member.cost = member.divergence + gamma_cost(member.precision * prior_->noise_variance, dof) -
                count * std::log(member.precision);
}

PriorSums::PriorSums(const Prior& prior)
    : covariances(Mat<double>::Zero(packed_size(prior.terms()), 1)),
      totals(Mat<double>::Zero(kTotals, 1)) {
  const Index size = 1 + prior.regressors() + prior.terms();
  products.setZero(size, size);
}

void PriorSums::add(const Vec<double>& regressors, const Member& member) {
  const Index size = products.rows();
  Vec<double> all(size);
  all << 1, regressors, member.mean;
  for (Index col = 0; col < size; ++col)
    products.col(col).tail(size - col) += member.tightness * all[col] * all.tail(size - col);
  covariances += member.tightness * member.covariance;
  totals(kMembers) += 1;
  totals(kCost) += member.cost;
}

void learn_prior(const PriorSums& sums, double noise_variance, double spare_variance,
                 Prior& prior) {
  const Index k = prior.terms(), p = prior.regressors();
  const double members = sums.totals(PriorSums::kMembers), terms = static_cast<double>(k);
  if (members == 0) return;
  const Mat<double> raw = Mat<double>(sums.products.selfadjointView<Eigen::Lower>());
  const double weight = raw(0, 0);
  const Vec<double> means = raw.col(0).tail(p + k) / weight;
  const Mat<double> scatter = raw.bottomRightCorner(p + k, p + k) -
                              weight * product<double>(means, means, Product::adjoint_right);
  const Reals least = kConstantRegressor * (1 + raw.diagonal().segment(1, p).array());
  if (prior.ridges.empty())
    prior.ridges = to_vector(Reals(kFirstRidge * scatter.diagonal().head(p).array() / weight));

  Mat<double> gram = scatter.topLeftCorner(p, p);
  gram.diagonal().array() += as_eigen(prior.ridges).array().max(least);
  const Mat<double> inverse = semidefinite_inverse<double>(gram),
                    cross = scatter.bottomLeftCorner(k, p);
  const Mat<double> slopes = product<double>(cross, inverse);
  as_eigen(prior.regression) << means.tail(k) - product<double>(slopes, means.head(p)), slopes;

  // A product of two factors, and an offset, are each as large as the noise.
  Reals spare = Reals::Constant(k, std::sqrt(noise_variance));
  spare[0] = noise_variance;
  Mat<double> left = scatter.bottomRightCorner(k, k) + unpack(sums.covariances.data(), k) -
                     product<double>(slopes, cross, Product::adjoint_right);
  left.diagonal().array() += terms * spare_variance * spare;
  as_eigen(prior.precision) = semidefinite_inverse<double>(left / (members + terms));

  const Mat<double> whitened = product<double>(as_eigen(prior.precision), slopes);
  for (Index d = 0; d < p; ++d)
    prior.ridges[d] = terms / (slopes.col(d).dot(whitened.col(d)) + terms * inverse(d, d));
}

}  // namespace robustmc::detail
