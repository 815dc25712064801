#include "bayes/alternation.hpp"

#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct AlternationTuning {
  // A sample's noise is as sure as from this many entries, before its own are seen.
  Tunable<double> sample_noise_dof{"alternation.sample_noise_dof", 12};
  // The factors start from the tastes plus chance, each with this deviation. At 0.1 the first
  // sweeps gain so little that they pass for converged, and a sparse table is filled with its
  // means.
  Tunable<double> start{"alternation.start", 0.5};
} alternation_tuning;

// The same for a feature is learnt, among the powers of two between these.
constexpr double kLeastNoiseDof = 1, kMostNoiseDof = 64;
// In a handful of entries the noise and the spare variance would raise each other without end.
constexpr double kMostNoiseVariance = 2;
constexpr Index kFeaturesPerTask = 128;

}  // namespace

Index affordable_factors(const Census& census, Index most) {
  const Index features = length(census.counts);
  const double per_member = census.entries / (census.samples + static_cast<double>(features));
  return std::min({most, features, static_cast<Index>(std::ceil(per_member))});
}

Alternation::Alternation(WholeMatrix<double>& matrix, const Census& census)
    : matrix_(&matrix),
      seen_(as_eigen(census.counts).array() > 0),
      features_(1, 0, kMostNoiseDof),
      precisions_(Reals::Ones(matrix.rows)),
      tightness_(precisions_),
      sample_products_(Vec<double>::Zero(SumsLayout(1).moments)) {
  model_.marks = census.marks;
  model_.embedding = Matrix<double>(0, matrix.rows);
  model_.samples = Prior(1, 0, alternation_tuning.sample_noise_dof);
  model_.moments = Matrix<double>(SumsLayout(1).moments, matrix.rows);
  model_.noise.assign(matrix.rows, 1);
  model_.typical = {0};
  as_eigen(model_.moments).row(0).setOnes();
}

void Alternation::add_factors(Index count, Matrix<double> embedding) {
  const Index m = matrix_->rows, k = 1 + count, size = embedding.rows;
  require_room(4 * bytes_of<double>(SumsLayout(k).rows(), m), count, " factors of ", m,
               " features");
  const Vec<double> offsets = model_.loadings().row(1).transpose();
  model_.samples = Prior(k, size > 0 ? 1 + size : 0, model_.samples.noise_dof);
  const double noise = features_.noise_variance;
  features_ = Prior(k, size, features_.noise_dof);
  features_.noise_variance = noise;
  model_.typical.assign(k, 0);
  sample_products_.setZero(SumsLayout(k).moments);
  model_.embedding = std::move(embedding);
  model_.moments = zero_matrix<double>(matrix_->context.pool, SumsLayout(k).moments, m);

  // Row 0 of the embedding is popularity, and the others are tastes.
  const Index embedded = std::clamp<Index>(size - 1, 0, count);
  const auto tastes = as_eigen(model_.embedding).middleRows(std::min<Index>(1, size), embedded);
  const double energy = seen_.select(tastes.colwise().squaredNorm().transpose().array(), 0).sum();
  const double factor =
      energy > 0 ? std::sqrt(static_cast<double>(embedded * seen_.count()) / energy) : 0;
  Random random(matrix_->context.seed());
  Member start{Vec<double>(k), Vec<double>::Zero(packed_size(k))};
  for (Index i = 0; i < m; ++i) {
    for (double& x : start.mean) x = alternation_tuning.start * random.normal();
    start.mean[0] = offsets[i];
    start.mean.segment(1, embedded) += alternation_tuning.start * factor * tastes.col(i);
    start.precision = precisions_[i];
    start.write_moments(&model_.moments(0, i));
  }
}

bool Alternation::converge(double least_gain, Index most) {
  double before = kInfinity;
  for (Index done = 0, level = 0; done < most; ++done) {
    const double objective = sweep();
    matrix_->context.report_iteration("refine", model_.terms() - 1, std::sqrt(noise_variance()),
                                      objective);
    // The priors' own costs are not counted, so the objective may turn, and be level for a moment.
    level = std::abs(std::exchange(before, objective) - objective) < least_gain ? level + 1 : 0;
    if (level == 2 || matrix_->context.stopped()) return true;
  }
  return false;
}

// Returns twice the negative evidence bound, for each entry.
double Alternation::sweep() {
  const SideSums sums = matrix_->run(SamplesPass{{excluded}, model_, hold_out});
  const Index k = model_.terms(), first = sums.samples.products.rows() - k;
  const double weight = sums.samples.products(0, 0);
  if (weight == 0) return 0;
  model_.typical = to_vector(Vec<double>(sums.samples.products.col(0).tail(k) / weight));
  for (Index col = 0, place = 0; col < k; ++col, ++place) {
    for (Index row = col; row < k; ++row, ++place) {
      sample_products_[place] =
          (row == col ? 1 : 2) * sums.samples.products(first + row, first + col) / weight;
    }
    sample_products_[place] = 2 * model_.typical[col];
  }
  sample_products_.tail(1).setOnes();
  learn_prior(sums.samples, noise_variance(), spare_variance, model_.samples);
  const double entries = sums.features.row(SumsLayout(k).count).sum();
  return (sums.samples.totals(PriorSums::kCost) + solve_features(sums.features)) / entries;
}

// Returns their part in the objective.
double Alternation::solve_features(const Mat<double>& sums) {
  ThreadPool& pool = matrix_->context.pool;
  const Index m = matrix_->rows;
  const Reals counts = sums.row(SumsLayout(model_.terms()).count).transpose();
  Reals squares(m);
  PriorSums total(features_);
  std::vector<PriorSums> partial(pool.size());
  pool.reduce(
      divide_up(m, kFeaturesPerTask),
      [&](Index task, int worker) {
        SideSolver solver(features_);
        Member feature;
        partial[worker] = PriorSums(features_);
        for (Index i = task * kFeaturesPerTask; i < std::min(m, (task + 1) * kFeaturesPerTask);
             ++i) {
          const Vec<double> regressors = as_eigen(model_.embedding).col(i);
          feature.precision = precisions_[i];
          feature.tightness = tightness_[i];
          solver.solve(sums.col(i).data(), features_.mean(regressors), 1, feature);
          precisions_[i] = feature.precision = std::min(feature.precision, 1 / kLeastNoiseVariance);
          tightness_[i] = feature.tightness;
          squares[i] = feature.squares;
          feature.write_moments(&model_.moments(0, i));
          if (counts[i] > 0) partial[worker].add(regressors, feature);
        }
      },
      [&](Index, int worker) {
        total.products += partial[worker].products;
        total.covariances += partial[worker].covariances;
        total.totals += partial[worker].totals;
      });
  const double cost = total.totals(PriorSums::kCost) + (precisions_ * squares).sum();
  learn_prior(total, noise_variance(), spare_variance, features_);
  learn_noise(counts, squares);
  return cost;
}

// The level of the noise, and how far the features differ in it.
void Alternation::learn_noise(const Reals& counts, const Reals& squares) {
  const double ratio =
      std::clamp((precisions_ * squares).sum() / counts.sum(),
                 kLeastNoiseVariance / noise_variance(), kMostNoiseVariance / noise_variance());
  features_.noise_variance *= ratio;
  precisions_ /= ratio;
  as_eigen(model_.moments) /= ratio;
  model_.noise = to_vector(Reals(precisions_.inverse()));

  double best = -kInfinity;
  for (double dof = kMostNoiseDof; dof >= kLeastNoiseDof; dof /= 2) {
    double likelihood = 0;
    for (Index i = 0; i < counts.size(); ++i) {
      if (counts[i] > 0) likelihood += log_student(counts[i], squares[i] / noise_variance(), dof);
    }
    if (likelihood <= best) break;
    best = likelihood;
    features_.noise_dof = dof;
  }
}

// To a new sample, what is unknown of a feature is more noise. Without that, one entry of a feature
// that was seen once would pull a sample of nearly exact data to zero.
Factorization Alternation::served() const {
  Factorization model = model_;
  const Index size = model.terms() + 1;
  for (Index i = 0; i < matrix_->rows; ++i) {
    auto moments = as_eigen(model.moments).col(i);
    const double precision = moments[0];
    double unknown = 0;
    for (Index col = 0, place = 0; col < size; ++col) {
      for (Index row = col; row < size; ++row, ++place)
        unknown +=
            sample_products_[place] * (moments[place] - moments[row] * moments[col] / precision);
    }
    moments /= 1 + std::max(0.0, unknown);
  }
  return model;
}

}  // namespace robustmc::detail
