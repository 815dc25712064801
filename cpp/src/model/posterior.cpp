#include "model/posterior.hpp"

namespace robustmc::detail {

template <class S>
void Posterior<S>::resize(Index rank, Index count) {
  Distances::resize(count);
  coefficients.resize(rank, count);
  covariance.resize(packed_size(rank), count);
}

template <class S>
Mat<S> Posterior<S>::regressors(Index first, Index count, Index terms) const {
  Mat<S> c = Mat<S>::Ones(terms, count);
  c.bottomRows(coefficients.rows()) = coefficients.middleCols(first, count);
  return c;
}

template <class S>
void infer(Projector<S>& projector, const Block<S>& block, Index first, Posterior<S>& posterior) {
  const Reals& ridge = projector.prior;
  const Index k = ridge.size();
  const double prior_log_det = ridge.log().sum();
  auto c = posterior.coefficients.middleCols(first, block.cols);
  projector.for_each_column(block, [&](Index j, MaskedLeastSquares<S>& solver) {
    solver.solve(ridge, c.col(j).data());
    solver.covariance(posterior.covariance.col(first + j).data());
    posterior.log_det[first + j] = solver.log_determinant() - prior_log_det;
  });
  const double* misfits = projector.misfits(block, c);
  for (Index j = 0, place = first; j < block.cols; ++j, ++place) {
    double used = 0, prior = 0;  // a direction that the prior decides uses up no observation
    for (Index i = 0; i < k; ++i) {
      used += 1 - ridge[i] * real(posterior.covariance(packed_diagonal(i, k), place));
      prior += ridge[i] * abs2(c(i, j));
    }
    posterior.observed[place] = static_cast<double>(block.column(j).observed());
    posterior.used[place] = std::clamp(used, 0.0, posterior.observed[place]);
    posterior.misfit[place] = misfits[j];
    posterior.prior[place] = prior;
    posterior.energy[place] = projector.energy(block, j);
    if (posterior.energy[place] == 0) posterior.leave_out(place);
  }
}

template <class S>
Posterior<S> infer(const ColumnSet<S>& columns, const Subspace<S>& subspace) {
  Posterior<S> posterior;
  posterior.resize(subspace.rank(), columns.size());
  std::vector<Projector<S>> projectors(columns.pool().size(), Projector<S>(subspace));
  columns.for_each([&](const Block<S>& block, Index first, int worker) {
    infer(projectors[worker], block, first, posterior);
  });
  return posterior;
}

template <class S>
Mat<S> weighted_moment(const Mat<S>& c, const Reals& weights) {
  return product<S>(scaled_columns<S>(c, weights), c, Product::adjoint_right);
}

#define INSTANTIATE(S)                                                          \
  template struct Posterior<S>;                                                 \
  template void infer<S>(Projector<S>&, const Block<S>&, Index, Posterior<S>&); \
  template Posterior<S> infer<S>(const ColumnSet<S>&, const Subspace<S>&);      \
  template Mat<S> weighted_moment<S>(const Mat<S>&, const Reals&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
