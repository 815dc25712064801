#include "measured/service.hpp"

#include "detect/diagnose.hpp"
#include "detect/filter.hpp"
#include "input/asked_columns.hpp"
#include "linalg/decompositions.hpp"
#include "linalg/statistics.hpp"
#include "model/objective.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail::measured {
namespace {

// Where a model of exact data meets error bars, a sample is clean within so many deviations of
// them.
constexpr double kBarDeviations = 3.7;

template <class S>
S& cell_of(const OutputView<S>& out, Index i, Index j) {
  return out.data[i * out.row_stride + j * out.col_stride];
}

// The half width, in standard deviations, that held this share of the misses. Beyond the share that
// they can tell, it grows as a normal one does.
double half_width(const std::vector<double>& misses, double level) {
  const auto normal = [](double share) { return normal_upper_quantile((1 - share) / 2); };
  if (misses.empty()) return normal(level);
  const double told = std::min(level, 1 - 2.0 / static_cast<double>(misses.size() + 2));
  return quantile(misses, told) * normal(level) / normal(told);
}

}  // namespace

template <class S>
struct Service<S>::Sample {
  Reading<S> reading;
  const Mat<S>& image;  // of the terms, at every row
  SamplePosterior<S> posterior;
  Vec<S> regressors;
  double gain;
  double usual_bar;  // a variance

  S fitted(Index i) const { return image.row(i).cwiseProduct(regressors.transpose()).sum(); }
  Mat<S> loadings(const Indices& rows) const {
    return image(rows, Eigen::placeholders::all).rightCols(posterior.factors.size());
  }
};

template <class S>
Service<S>::Service(WholeMatrix<S>& matrix, const Operators<S>& operators,
                    const SubspaceModel<S>& model, std::vector<double> min_value,
                    std::vector<double> max_value)
    : matrix_(matrix),
      operators_(operators),
      model_(model),
      min_value_(std::move(min_value)),
      max_value_(std::move(max_value)),
      parameters_(parameters_of(model)) {
  matrix.feature_scale = operators.is_identity()
                             ? Reals(as_eigen(model.feature_scale))
                             : Reals::Constant(matrix.rows, model.shared_scale());
  if (operators.is_shared()) shared_image_ = operators.apply(0, parameters_.terms);
}

template <class S>
CellLimits Service<S>::limits() const {
  const Cutoff& cutoff = model_.cutoff;
  const double margin = cutoff.is_exact() ? kRoundingMargin : 1;
  return {cutoff.is_exact() ? kBarDeviations : cutoff.deviations,
          std::max(cutoff.precision, margin * matrix_.epsilon), cutoff.is_exact()};
}

template <class S>
void Service<S>::for_each(const ColumnSet<S>& columns, bool repairs,
                          const std::function<void(const Sample&, Index)>& visit) const {
  const auto all = Eigen::placeholders::all;
  columns.for_each([&](const Block<S>& block, Index first, int worker) {
    for (Index j = 0; j < block.cols; ++j) {
      columns.pool().checkpoint(worker);
      Reading<S> reading = read_column(columns, block, first, j);
      const Mat<S> own =
          operators_.is_shared() ? Mat<S>() : operators_.apply(reading.column, parameters_.terms);
      const Mat<S>& image = operators_.is_shared() ? shared_image_ : own;
      if (repairs && model_.repairs_cells()) {
        reading = reading.only(
            !judge_cells<S>(reading, image(reading.rows, all), parameters_, limits()).bad);
      }
      SamplePosterior<S> posterior(reading, image(reading.rows, all), parameters_);
      Vec<S> regressors = posterior.regressors(parameters_.centered);
      // As Projector::gain.
      const double gain = parameters_.centered ? std::max(1.0, reading.gain) : reading.gain;
      const double usual_bar = reading.size() > 0
                                   ? median(to_vector(reading.variances))
                                   : (1 - model_.measured.own_share) * typical_variance(model_);
      visit(
          {std::move(reading), image, std::move(posterior), std::move(regressors), gain, usual_bar},
          first + j);
    }
  });
}

template <class S>
Columns<S> Service<S>::measure() const {
  const Index n = matrix_.cols, r = parameters_.rank();
  const double deviation = std::sqrt(typical_variance(model_));
  const Reals sizes = deviation * as_eigen(model_.scoring.strength);
  Columns<S> columns{
      zero_matrix<S>(matrix_.context.pool, r, n), std::vector<double>(n), {}, Indices(n), {}, {}};
  const double rounding = limits().rounding;
  for_each(matrix_.all(), true, [&](const Sample& sample, Index j) {
    const SamplePosterior<S>& posterior = sample.posterior;
    const Index observed = columns.n_observed[j] = sample.reading.size();
    as_eigen(columns.coefficients).col(j) =
        posterior.factors.array() * sizes * (observed > 0 ? sample.gain : kNaN);
    const double dof = posterior.dof(), distance = std::sqrt(posterior.misfit / dof);
    double score = deviation * distance * sample.gain;
    if (model_.cutoff.is_exact() && (sample.reading.variances > 0).any()) {
      const bool is_clean = distance <= chi_quantile(kRealParts<S> * dof, kBarDeviations);
      score = is_clean ? 0 : distance * sample.gain / posterior.whitening.mean();
    }
    if (fits_to_rounding(posterior.misfit, posterior.energy, rounding)) score = 0;
    columns.scores[j] = observed > r ? score : kNaN;
  });
  matrix_.context.report_filtered(n, r);
  return columns;
}

template <class S>
CellReport<S> Service<S>::check_cells() const {
  const Index k = matrix_.rows, n = matrix_.cols;
  require_room(bytes_of<S>(k, n) + bytes_of<double>(k, n) + bytes_of<bool>(k, n),
               "a verdict on each cell of a ", k, " x ", n, " matrix");
  CellReport<S> report{{k, n}, {k, n}, {k, n}};
  as_eigen(report.expected).setConstant(kNaN);
  as_eigen(report.deviation).setConstant(kNaN);
  for_each(matrix_.all(), false, [&](const Sample& sample, Index j) {
    const Indices& rows = sample.reading.rows;
    const CellVerdicts<S> verdicts = judge_cells<S>(
        sample.reading, sample.image(rows, Eigen::placeholders::all), parameters_, limits());
    for (Index a = 0; a < length(rows); ++a) {
      report.expected(rows[a], j) = as_given(sample, rows[a], verdicts.expected[a]);
      report.deviation(rows[a], j) = verdicts.deviations[a];
      report.bad(rows[a], j) = verdicts.bad[a];
    }
  });
  return report;
}

template <class S>
Matrix<S> Service<S>::signals() const {
  Matrix<S> result = zero_matrix<S>(matrix_.context.pool, model_.n_features(), matrix_.cols);
  const Reals units = as_eigen(model_.feature_scale).array().inverse();
  for_each(matrix_.all(), true, [&](const Sample& sample, Index j) {
    as_eigen(result).col(j) =
        product<S>(parameters_.terms, sample.regressors).array() * (sample.gain * units);
  });
  return result;
}

template <class S>
S Service<S>::as_given(const Sample& sample, Index i, S x) const {
  return x * (sample.gain / matrix_.feature_scale[i]);
}

template <class S>
S Service<S>::bounded(S x, Index i) const {
  if constexpr (!kIsComplex<S>) {
    if (!min_value_.empty() && x < min_value_[i]) return min_value_[i];
    if (!max_value_.empty() && x > max_value_[i]) return max_value_[i];
  }
  return x;
}

// A gap is a measurement that could have been made: without an error bar, with its sample's usual
// one.
template <class S>
double Service<S>::noise_at(const Sample& sample, Index i) const {
  const double bar = matrix_.view().sigma(i, sample.reading.column) * matrix_.feature_scale[i];
  return parameters_.noise_of(i) +
         (bar >= 0 && bar < 1e100 ? square(bar / sample.gain) : sample.usual_bar);
}

template <class S>
Indices Service<S>::copy_given(const Sample& sample,
                               const std::vector<OutputView<S>>& outputs) const {
  const Index j = sample.reading.column;
  Vec<S> given(matrix_.rows);
  convert_columns(matrix_.view(), {j}, given.data());
  Indices gaps;
  auto next = sample.reading.rows.begin();
  for (Index i = 0; i < matrix_.rows; ++i) {
    if (next != sample.reading.rows.end() && *next == i) {
      ++next;
    } else if (!std::isnan(matrix_.feature_scale[i])) {
      gaps.push_back(i);
      given[i] = kNaN;
    }
    for (const OutputView<S>& out : outputs) cell_of(out, i, j) = given[i];
  }
  return gaps;
}

template <class S>
void Service<S>::complete(const OutputView<S>& out) const {
  for_each(matrix_.all(), true, [&](const Sample& sample, Index j) {
    for (const Index i : copy_given(sample, {out})) {
      if (sample.reading.size() > 0)
        cell_of(out, i, j) = bounded(as_given(sample, i, sample.fitted(i)), i);
    }
  });
}

template <class S>
std::vector<S> Service<S>::estimate(const Indices& rows, const Indices& cols) const {
  const AskedColumns asked(matrix_.context.pool, matrix_.cols, cols);
  std::vector<S> estimates(rows.size());
  for_each(matrix_.choose(asked.columns()), true, [&](const Sample& sample, Index) {
    asked.for_each_place(sample.reading.column, [&](Index p) {
      const Index i = rows[p];
      estimates[p] =
          sample.reading.size() > 0 ? bounded(as_given(sample, i, sample.fitted(i)), i) : S(kNaN);
    });
  });
  return estimates;
}

template <class S>
void Service<S>::interval(double level, const OutputView<S>& low, const OutputView<S>& high) const {
  const double width = half_width(model_.measured.misses, level);
  for_each(matrix_.all(), true, [&](const Sample& sample, Index j) {
    const Indices gaps = copy_given(sample, {low, high});
    const Reals signals = sample.posterior.signal_variances(sample.loadings(gaps));
    for (Index a = 0; a < length(gaps) && sample.reading.size() > 0; ++a) {
      const Index i = gaps[a];
      const double half =
          width * std::sqrt(sample.posterior.scale() * (signals[a] + noise_at(sample, i)));
      cell_of(low, i, j) = bounded(as_given(sample, i, sample.fitted(i) - half), i);
      cell_of(high, i, j) = bounded(as_given(sample, i, sample.fitted(i) + half), i);
    }
  });
}

template <class S>
void Service<S>::draw(const std::vector<OutputView<S>>& out, const DrawOptions& options) const {
  const std::vector<double>& misses = model_.measured.misses;
  const double ratio = misses.empty() ? 1 : as_eigen(misses).array().square().mean();
  for_each(matrix_.all(), true, [&](const Sample& sample, Index j) {
    const Indices gaps = copy_given(sample, out);
    const Mat<S> spread =
        product<S>(sample.loadings(gaps), semidefinite_root<S>(sample.posterior.covariance));
    const double size = std::sqrt(ratio * sample.posterior.scale());
    Random random(scrambled(options.random_seed) + options.first_column + j);
    for (const OutputView<S>& one : out) {
      Vec<S> factors(spread.cols());
      for (S& z : factors) z = standard_normal<S>(random);
      const Vec<S> signal = product<S>(spread, factors);
      for (Index a = 0; a < length(gaps); ++a) {
        const Index i = gaps[a];
        const S off = signal[a] + std::sqrt(noise_at(sample, i)) * standard_normal<S>(random);
        cell_of(one, i, j) = bounded(as_given(sample, i, sample.fitted(i) + size * off), i);
      }
    }
  });
}

template <class S>
Columns<S> Service<S>::judge() const {
  Columns<S> columns = measure();
  label(context().pool, model_, columns);
  return columns;
}

// As in detect/diagnose.hpp, of the residuals taken back to signals.
template <class S>
double Service<S>::ambiguity(Indices outliers) const {
  require_room(bytes_of<S>(model_.n_features(), 2 * length(outliers)), "the outliers' residuals");
  Mat<S> residuals(model_.n_features(), length(outliers));
  for_each(matrix_.choose(std::move(outliers)), true, [&](const Sample& sample, Index place) {
    Vec<S> whole = Vec<S>::Zero(matrix_.rows);
    whole(sample.reading.rows) = sample.posterior.residual;
    residuals.col(place) = operators_.adjoint(sample.reading.column, whole).normalized();
  });
  return std::sqrt(eigenpairs<S>(smaller_gram<S>(context().pool, residuals)).values[0]);
}

template <class S>
Diagnosis Service<S>::diagnose() const {
  return measure_conditions<S>(context(), operators_, model_, judge(),
                               [&](Indices outliers) { return ambiguity(std::move(outliers)); });
}

#define INSTANTIATE(S) template class Service<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail::measured
