#include "detect/sparse_verdicts.hpp"

#include "detect/cutoff.hpp"
#include "detect/filter.hpp"
#include "fit/refine.hpp"
#include "linalg/decompositions.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

// A threshold is at least this many typical distances, as far as evidence is concerned, and
// evidence takes a score at most this many powers of that beyond it.
constexpr double kLeastThresholdRatio = 1.1, kMostPowers = 20;

double threshold_ratio(const Cutoff& cutoff) {
  return std::max(kLeastThresholdRatio, cutoff.threshold / typical_distance(cutoff));
}

}  // namespace

double evidence_limit(const Cutoff& cutoff) { return -std::log(normal_cdf(-cutoff.deviations)); }

Cutoff sparse_cutoff(const SampleFindings& findings, double noise, Index features,
                     double false_alarm) {
  const auto table = as_eigen(findings.table);
  const Reals counts = table.row(SampleFindings::kCount).transpose();
  const Reals distances = noise * table.row(SampleFindings::kDistance).transpose();
  const auto are_enough = [&](double distance) {
    return static_cast<double>((counts > 0 && distances <= distance).count()) >=
           kLeastCleanShare * static_cast<double>((counts > 0).count());
  };
  Cutoff cutoff = fit_cutoff(
      counts.size(), [&](Index j) { return Residual{distances[j], counts[j]}; },
      static_cast<double>(features), false_alarm, are_enough);
  // The model's own noise is the least that can be typical, though each sample fit better.
  cutoff.threshold =
      cutoff.tail * std::max(cutoff.threshold, noise * allowance(cutoff, cutoff.dof));
  return cutoff;
}

// Distances are log-normal, and a normal deviate z is as unlikely as the evidence z^2 / 2.
std::vector<double> sparse_scores(const SampleFindings& findings, double noise,
                                  const Cutoff& cutoff) {
  const Matrix<double>& table = findings.table;
  const double limit = evidence_limit(cutoff), ratio = threshold_ratio(cutoff);
  std::vector<double> scores(table.cols, kNaN);
  for (Index j = 0; j < table.cols; ++j) {
    const double count = table(SampleFindings::kCount, j);
    const double evidence = table(SampleFindings::kEvidence, j);
    if (count == 0) continue;
    scores[j] = score<double>(cutoff, noise * table(SampleFindings::kDistance, j), count);
    if (!(evidence > 0)) continue;
    const double powers = std::min(std::sqrt(evidence / limit) - 1, kMostPowers);
    scores[j] = std::max(scores[j], cutoff.threshold * std::pow(ratio, powers));
  }
  return scores;
}

double evidence_of(double score, const Cutoff& cutoff) {
  const double powers = std::log(score / cutoff.threshold) / std::log(threshold_ratio(cutoff));
  return evidence_limit(cutoff) * square(std::max(0.0, 1 + powers));
}

std::vector<double> choose_scoring(const SampleFindings& findings, const Flags& clean,
                                   const Reals& counts, double noise, bool centered,
                                   SubspaceModel<double>& model) {
  const Factorization& fitted = model.sparse.factorization;
  const Index size = fitted.terms() + 1, m = counts.size();
  const auto n = static_cast<double>(std::max<Index>(1, clean.count()));
  Mat<double> weights = Mat<double>::Ones(size, clean.size());
  weights.topRows(size - 1) = as_eigen(findings.table).bottomRows(size - 1);
  const Reals shares = clean.cast<double>() / n;
  Vec<double> origin = Vec<double>::Zero(size);
  if (centered) origin = product<double>(weights, shares.matrix());
  weights = scaled_columns<double>(weights.colwise() - origin, shares.sqrt());
  const Mat<double> root =
      semidefinite_root<double>(product<double>(weights, weights, Product::adjoint_right));

  // Times a sample's weights this gives its signal, in working units.
  Mat<double> signals = fitted.marks.unit * fitted.loadings().transpose();
  signals.col(size - 1).array() += fitted.marks.center;
  signals =
      scaled_rows<double>(signals, (!as_eigen(model.feature_scale).array().isNaN()).cast<double>());
  const Reals whitening = noise / fitted.marks.unit * as_eigen(fitted.noise).array().rsqrt();
  const Mat<double> whitened = scaled_rows<double>(signals, whitening);
  const Mat<double> spread = product<double>(whitened, root) / noise;

  // The energy of each direction over the observed entries, in units of the noise. One of pure
  // noise reaches (sqrt(m) + sqrt(n))^2, the edge of Marchenko and Pastur.
  const Mat<double> observed = scaled_rows<double>(spread, counts.sqrt());
  Mat<double> tall = Mat<double>::Zero(std::max(m, size), size);
  tall.topRows(m) = observed;
  const Svd<double> axes = svd<double>(tall);
  const Reals energies = axes.values.square();
  const Index known = (counts > 0).count();
  const double edge = square(std::sqrt(static_cast<double>(known)) + std::sqrt(n));
  const Index rank = std::min<Index>((energies > edge).count(), known);

  Svd<double> own{Mat<double>(m, 0), {}, {}};
  if (rank > 0) own = svd<double>(product<double>(spread, axes.v.leftCols(rank)));
  const Mat<double> center = product<double>(signals, origin);
  model.scoring = Subspace<double>(own.u, own.values, center.leftCols(centered), whitening)
                      .factors(square(noise));
  Mat<double> to_scoring = product<double>(own.u, whitened, Product::adjoint_left);
  to_scoring.col(size - 1) -= product<double>(to_scoring, origin);
  model.sparse.to_scoring = to_matrix(to_scoring);

  std::vector<double> spectrum;
  for (Index d = 0; d < size; ++d)
    spectrum.push_back(energies[d] / (energies.tail(size - d).sum() + counts.sum()));
  return spectrum;
}

Columns<double> sparse_verdicts(ThreadPool& pool, const SubspaceModel<double>& model,
                                const SampleFindings& findings) {
  const auto table = as_eigen(findings.table);
  const auto map = as_eigen(model.sparse.to_scoring);
  const Index n = table.cols(), terms = map.cols() - 1;
  require_result_room<double>(map.rows(), n);
  Columns<double> columns;
  columns.coefficients = zero_matrix<double>(pool, map.rows(), n);
  auto coefficients = as_eigen(columns.coefficients);
  coefficients.colwise() = map.col(terms);
  add_product<double>(coefficients, map.leftCols(terms), table.bottomRows(terms));
  columns.scores = sparse_scores(findings, std::sqrt(model.scoring.noise_variance), model.cutoff);
  for (Index j = 0; j < n; ++j) {
    const auto count = static_cast<Index>(table(SampleFindings::kCount, j));
    if (count == 0) coefficients.col(j).setConstant(kNaN);
    columns.scores[j] *= model.score_unit;
    columns.n_observed.push_back(count);
    columns.undetermined.push_back(count == 0);
    columns.outliers.push_back(columns.scores[j] > model.threshold());
  }
  return columns;
}

}  // namespace robustmc::detail
