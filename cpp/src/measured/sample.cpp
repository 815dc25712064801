#include "measured/sample.hpp"

#include "detect/cutoff.hpp"
#include "runtime/errors.hpp"
#include "stats/component.hpp"

namespace robustmc::detail::measured {
namespace {

// An error bar whose square is beyond this is as good as infinite.
constexpr double kLargestVariance = 1e200;
// A cell counts at most this many times the best of those that have an error bar, or the others
// would be lost in rounding beside it.
constexpr double kMostPrecision = 1e8;
// A ridge, beside the diagonal: where the cells are too few for the factors, the prior alone would
// be lost in rounding.
constexpr double kOpenRidge = 1e-10;

}  // namespace

template <class S>
Reading<S> Reading<S>::only(const Flags& kept) const {
  Indices places, kept_rows;
  for (Index p = 0; p < size(); ++p) {
    if (kept[p]) places.push_back(p), kept_rows.push_back(rows[p]);
  }
  return {column, std::move(kept_rows), values(places), variances(places), gain};
}

template <class S>
Reading<S> read_column(const ColumnSet<S>& columns, const Block<S>& block, Index first, Index j) {
  const CellValues& sigma = columns.reader().view().sigma;
  const Index most = block.column(j).observed();
  Reading<S> reading{columns.number(first + j), {}, Vec<S>(most), Reals(most), block.gain[j]};
  block.column(j).for_each_observed([&](Index i, S x) {
    const double bar = sigma.data ? sigma(i, reading.column) : 0;
    if (!(bar >= 0)) {
      refuse("sigma is ", bar, " at feature ", i, " of sample ", reading.column,
             ", which is observed; it must be 0 for no known error, positive, or infinite");
    }
    const double variance = square(bar * columns.reader().feature_scale()[i] / reading.gain);
    if (!(variance < kLargestVariance)) return;
    reading.values[length(reading.rows)] = x;
    reading.variances[length(reading.rows)] = variance;
    reading.rows.push_back(i);
  });
  reading.values.conservativeResize(length(reading.rows));
  reading.variances.conservativeResize(length(reading.rows));
  return reading;
}

template <class S>
double typical_variance(const SubspaceModel<S>& model) {
  if (model.scoring.noise_variance > 0) return model.scoring.noise_variance;
  return square(std::max(typical_distance(model.cutoff), kEpsilon));  // a fit of format 1
}

template <class S>
Parameters<S> parameters_of(const SubspaceModel<S>& model) {
  const Factors<S>& factors = model.scoring;
  const double variance = typical_variance(model);
  Mat<S> loadings = scaled_columns<S>(as_eigen(factors.directions),
                                      std::sqrt(variance) * as_eigen(factors.strength).array());
  Reals noise = Reals::Constant(1, model.measured.own_share * variance);
  if (!factors.whitening.empty()) {
    const Reals sizes = as_eigen(factors.whitening).array().inverse();
    loadings = scaled_rows<S>(loadings, sizes);
    noise = Reals(noise[0] * sizes.square());
  }
  if (factors.center.empty()) return {std::move(loadings), false, std::move(noise)};
  return {side_by_side<S>(as_eigen(factors.center), loadings), true, std::move(noise)};
}

template <class S>
SamplePosterior<S>::SamplePosterior(const Reading<S>& reading, MatIn<S> image,
                                    const Parameters<S>& parameters) {
  const Index p = reading.size(), r = parameters.rank();
  double least = kInfinity;
  for (const double variance : reading.variances) {
    if (variance > 0) least = std::min(least, variance);
  }
  least = least < kInfinity ? least / kMostPrecision : 0;
  whitening = Reals::NullaryExpr(p, [&](Index a) {
                return std::max(least, parameters.noise_of(reading.rows[a])) + reading.variances[a];
              }).rsqrt();
  log_det = -2 * whitening.log().sum();
  Vec<S> target = whitening * reading.values.array();
  energy = target.squaredNorm();
  if (parameters.centered) {
    energy = std::max(energy, (whitening.square() * image.col(0).array().abs2()).sum());
    target.array() -= whitening * image.col(0).array();
  }
  residual = target;
  factors.setZero(r);
  covariance.setIdentity(r, r);
  if (r > 0 && p > 0) {
    const Mat<S> design = scaled_rows<S>(image.rightCols(r), whitening);
    const Mat<S> gram = product<S>(design, design, Product::adjoint_left);
    const Reals diagonal = gram.diagonal().real();
    Vec<S> packed(packed_size(r));
    for (Index col = 0; col < r; ++col)
      packed.segment(packed_diagonal(col, r), r - col) = gram.col(col).tail(r - col);
    SmallSystem<S> system(r);
    system.set_packed(packed.data());
    if (!(p > r && system.factor(Reals::Ones(r), 0)) &&
        !system.factor(1 + kOpenRidge * diagonal, 0))
      refuse_overflow("beside its error bars, sample ", reading.column);
    // The second round gives back the digits that the Gram matrix has cost exact data.
    for (int round = 0; round < (p > r ? 2 : 1); ++round) {
      Vec<S> change = design.adjoint().lazyProduct(residual) - factors;
      system.solve_lower(change.data());
      system.solve_upper(change.data());
      factors += change;
      residual = target;
      for (Index d = 0; d < r; ++d) residual -= design.col(d) * factors[d];
    }
    system.invert(packed.data());
    covariance = unpack(packed.data(), r);
    log_det += system.log_determinant();
  }
  misfit = residual.squaredNorm();
}

template <class S>
double SamplePosterior<S>::scale() const {
  return (kComponentDof + distance()) / (kComponentDof + observed());
}

template <class S>
Vec<S> SamplePosterior<S>::regressors(bool centered) const {
  Vec<S> c = Vec<S>::Ones(centered + factors.size());
  c.tail(factors.size()) = factors;
  return c;
}

template <class S>
Reals SamplePosterior<S>::signal_variances(MatIn<S> loadings) const {
  return (product<S>(loadings, covariance).array() * loadings.array().conjugate())
      .real()
      .rowwise()
      .sum()
      .max(0);
}

#define INSTANTIATE(S)                                                                    \
  template struct Reading<S>;                                                             \
  template struct SamplePosterior<S>;                                                     \
  template Reading<S> read_column<S>(const ColumnSet<S>&, const Block<S>&, Index, Index); \
  template double typical_variance<S>(const SubspaceModel<S>&);                           \
  template Parameters<S> parameters_of<S>(const SubspaceModel<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail::measured
