#include "predictors/subspace_posterior.hpp"

#include "linalg/decompositions.hpp"
#include "stats/component.hpp"

namespace robustmc::detail {

template <class S>
SubspacePosterior<S>::SubspacePosterior(const Factors<S>& factors)
    : shared_([&] {
        const Subspace<S> subspace(factors);
        return std::make_shared<Shared>(Shared{subspace, TallMatrix<S>(subspace.unwhitened()),
                                               subspace.row_factors().square().inverse(),
                                               factors.noise_variance});
      }()),
      projector_(shared_->subspace) {}

template <class S>
void SubspacePosterior<S>::read(const Block<S>& block, bool with_spread) {
  const Subspace<S>& subspace = shared_->subspace;
  block_ = &block;
  misfits_.resize(0);
  Mat<S>& c = posterior_.coefficients;
  if (with_spread) {
    posterior_.resize(subspace.rank(), block.cols);
    infer(projector_, block, 0, posterior_);
  } else {
    c.resize(subspace.rank(), block.cols);
    projector_.for_each_column(block, [&](Index j, MaskedLeastSquares<S>& solver) {
      solver.solve(projector_.prior, c.col(j).data());
    });
  }
}

template <class S>
S SubspacePosterior<S>::mean(Index i, Index j) const {
  const Subspace<S>& subspace = shared_->subspace;
  const S sum =
      (subspace.centered() ? subspace.center.columns(i, 0) : S(0)) +
      shared_->directions.rows.col(i).head(subspace.rank()).dot(posterior_.coefficients.col(j));
  return sum * gain(j);
}

template <class S>
S SubspacePosterior<S>::coefficient(Index d, Index j) const {
  return posterior_.coefficients(d, j) * gain(j);
}

template <class S>
double SubspacePosterior<S>::own_noise_variance(Index j) const {
  return (kComponentDof * shared_->noise_variance + posterior_.misfit[j] + posterior_.prior[j]) /
         (kComponentDof + posterior_.observed[j]);
}

template <class S>
double SubspacePosterior<S>::variance(Index i, Index j) const {
  return shared_->noise[i] * own_noise_variance(j) * square(gain(j)) + signal_variance(i, j);
}

template <class S>
double SubspacePosterior<S>::signal_variance(Index i, Index j) const {
  const Index k = shared_->subspace.rank();
  const S* u = shared_->directions.rows.col(i).data();
  const S* covariance = posterior_.covariance.col(j).data();
  double sum = 0;
  for (Index col = 0; col < k; ++col) {
    for (Index row = col; row < k; ++row)
      sum += (row == col ? 1 : 2) * real(conj(u[row]) * *covariance++ * u[col]);
  }
  return std::max(0.0, sum) * own_noise_variance(j) * square(gain(j));
}

template <class S>
std::pair<double, double> SubspacePosterior<S>::misfit(Index j) {
  if (misfits_.size() == 0) {
    plain_ = posterior_.coefficients;
    if (projector_.shrinks()) {
      projector_.for_each_column(*block_, [&](Index col, MaskedLeastSquares<S>& solver) {
        solver.solve(projector_.no_prior, plain_.col(col).data());
      });
    }
    misfits_ = Eigen::Map<const Reals>(projector_.misfits(*block_, plain_), block_->cols);
  }
  return {misfits_[j], projector_.energy(*block_, j)};
}

template <class S>
void SubspacePosterior<S>::draw(Index j, Random& random) {
  const Index k = shared_->subspace.rank();
  drawn_column_ = j;
  drawn_scale_ = std::sqrt(own_noise_variance(j)) *
                 random.student_scale(kComponentDof + posterior_.observed[j]);
  Vec<S> z(k);
  for (S& x : z) x = drawn_scale_ * standard_normal<S>(random);
  drawn_ = product<S>(semidefinite_root<S>(unpack(posterior_.covariance.col(j).data(), k)), z);
}

template <class S>
S SubspacePosterior<S>::drawn(Index i, double count, Random& random, Random of_row) const {
  const Subspace<S>& subspace = shared_->subspace;
  const double noise_deviation = std::sqrt(shared_->noise_variance);
  S spread = 0,
    row_error = subspace.centered() ? noise_deviation * standard_normal<S>(of_row) : S(0);
  for (Index d = 0; d < subspace.rank(); ++d) {
    spread += conj(shared_->directions.rows(d, i)) * drawn_[d];
    const S c = posterior_.coefficients(d, drawn_column_) + drawn_[d];
    row_error += standard_normal<S>(of_row) * c / subspace.strength[d];
  }
  const S noise =
      drawn_scale_ * standard_normal<S>(random) + row_error / std::sqrt(std::max(1.0, count));
  return mean(i, drawn_column_) +
         (spread + noise * std::sqrt(shared_->noise[i])) * gain(drawn_column_);
}

#define INSTANTIATE(S) template class SubspacePosterior<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
