#include "detect/diagnose.hpp"

#include "fit/directions.hpp"
#include "linalg/products.hpp"

namespace robustmc::detail {
namespace {

// Enough for three digits of a spectral norm, even one that does not stand out.
constexpr Index kAmbiguityWidth = 8;
constexpr int kAmbiguityIterations = 30;
constexpr Index kMeasuredAtOnce = 32;

}  // namespace

template <class S>
double ambiguity(Context& context, const Reader<S>& reader, const Subspace<S>& subspace,
                 Indices outliers) {
  const ColumnSet<S> columns(context.pool, reader, std::move(outliers));
  const Posterior<S> posterior = infer(columns, subspace);
  const Reals weights = (posterior.misfit > 0).select(posterior.misfit.inverse(), 0);
  const Index width = std::min(kAmbiguityWidth, reader.rows());
  return std::sqrt(
      residual_axes(context, columns, subspace, posterior, weights, width, kAmbiguityIterations)
          .values[0]);
}

template <class S>
Diagnosis measure_conditions(Context& context, const Operators<S>& operators,
                             const SubspaceModel<S>& model, const Columns<S>& columns,
                             const std::function<double(Indices)>& ambiguity_of) {
  const Subspace<S> subspace(model.scoring);
  Indices inliers, outliers;
  double observed = 0;
  for (Index j = 0; j < length(columns.scores); ++j) {
    if (columns.undetermined[j]) continue;
    (columns.outliers[j] ? outliers : inliers).push_back(j);
    if (!columns.outliers[j]) observed += static_cast<double>(columns.n_observed[j]);
  }
  const auto m = static_cast<double>((!as_eigen(model.feature_scale).array().isNaN()).count());
  const auto n = static_cast<double>(inliers.size()), r = static_cast<double>(subspace.rank());
  Diagnosis result{kNaN, kNaN, kNaN, 0, kNaN};
  if (!outliers.empty()) result.ambiguity = ambiguity_of(std::move(outliers));
  if (r == 0 || n < r) return result;
  result.observations_per_dof = observed / (r * (m + n - r) + subspace.centered() * (m - r));

  // With C^H = V diag(s) W^H for the inliers' coefficients, the low-rank part is (U W) diag(s) V^H.
  Mat<S> c = as_eigen(columns.coefficients)(Eigen::placeholders::all, inliers);
  c *= 1 / std::max(c.cwiseAbs().maxCoeff(), std::numeric_limits<double>::min());
  context.pool.checkpoint();
  const Svd<S> axes = svd<S>(c.adjoint());
  context.pool.checkpoint();
  result.sample_incoherence = n / r * axes.u.rowwise().squaredNorm().maxCoeff();

  const Mat<S> polar = product<S>(context.pool, axes.v, axes.u, Product::adjoint_right);
  Reals feature = Reals::Zero(context.pool.size()), joint = feature;
  const Index width = operators.is_shared() ? kMeasuredAtOnce : 1;
  const Mat<S> shared = operators.apply(0, subspace.directions.columns);
  context.pool.for_each(divide_up(polar.cols(), width), [&](Index task, int worker) {
    const Mat<S> own =
        width > 1 ? Mat<S>() : operators.apply(inliers[task], subspace.directions.columns);
    const Mat<S>& u = width > 1 ? shared : own;
    const auto some = polar.middleCols(task * width, std::min(width, polar.cols() - task * width));
    joint[worker] = std::max(joint[worker], product<S>(u, some).cwiseAbs2().maxCoeff());
    feature[worker] = std::max(feature[worker], u.rowwise().squaredNorm().maxCoeff());
  });
  result.feature_incoherence = m / r * feature.maxCoeff();
  result.joint_incoherence = m * n / r * joint.maxCoeff();
  return result;
}

#define INSTANTIATE(S)                                                                             \
  template double ambiguity<S>(Context&, const Reader<S>&, const Subspace<S>&, Indices);           \
  template Diagnosis measure_conditions<S>(Context&, const Operators<S>&, const SubspaceModel<S>&, \
                                           const Columns<S>&,                                      \
                                           const std::function<double(Indices)>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
