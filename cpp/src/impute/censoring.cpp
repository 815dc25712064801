#include "impute/censoring.hpp"

#include "impute/censoring_terms.hpp"
#include "linalg/products.hpp"
#include "linalg/statistics.hpp"
#include "linalg/truncated_normal.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct CensoringTuning {
  // Bounds that shut out less than this share of a feature's observed values hardly select them.
  Tunable<double> censoring_share{"censoring.censoring_share", 0.25};
  // The parameters are learnt from at most so many columns, and about so many cells.
  Tunable<Index> censoring_columns{"censoring.censoring_columns", 8192};
  Tunable<Index> censoring_cells{"censoring.censoring_cells", 1 << 18};
  Tunable<Index> least_censoring_columns{"censoring.least_censoring_columns", 512};
  // More factors add little to what one gap says of another. Each needs some columns.
  Tunable<Index> most_factors{"censoring.most_factors", 12};
  Tunable<Index> columns_per_factor{"censoring.columns_per_factor", 4};
  // A feature needs so many distinct observed values for a mean and a deviation.
  Tunable<Index> least_distinct_values{"censoring.least_distinct_values", 3};
  // EM for a feature alone is slow where most of it is censored, but it only sets the units.
  Tunable<int> margin_steps{"censoring.margin_steps", 50};
  // The chain of the parameters forgets its start, and then one state is kept every so many sweeps.
  Tunable<Index> burn_in{"censoring.burn_in", 120};
  Tunable<Index> states{"censoring.states", 12};
  Tunable<Index> sweeps_per_state{"censoring.sweeps_per_state", 10};
  // The noise has a prior of one column with this variance, in the feature's own.
  Tunable<double> prior_noise{"censoring.prior_noise", 0.01};
} censoring_tuning;

constexpr double kFirstWidth = 0.5, kLeastProbableLoss = 1e-9, kStrayZeros = 0.03;
constexpr double kFirstDof = 20, kLeastDof = 5, kMostDof = 1000, kDofStep = 0.3;

// The maximum likelihood fit of one feature alone, and that log likelihood in the input's units.
std::pair<tobit::Margin, double> fit_margin(tobit::Margin margin, const std::vector<double>& seen,
                                            const std::vector<std::pair<double, double>>& bounds) {
  const Reals y =
      Reals::NullaryExpr(length(seen), [&](Index p) { return margin.forward(seen[p]); });
  const auto count = static_cast<double>(seen.size() + bounds.size());
  margin.mean = y.mean();
  margin.deviation =
      (y - margin.mean).matrix().stableNorm() / std::sqrt(static_cast<double>(y.size()));
  double likelihood = -kInfinity;
  for (int step = 0; step < censoring_tuning.margin_steps() && margin.deviation > 0; ++step) {
    const Reals z = (y - margin.mean) / margin.deviation;
    double sum = z.sum(), squares = z.square().sum();
    likelihood = -squares / 2 - static_cast<double>(y.size()) * std::log(margin.deviation) -
                 (margin.logarithmic ? y.sum() : 0);
    for (const auto& [low, high] : bounds) {
      const auto ends = margin.of_bounds(low, high);
      const TruncatedNormal inside(ends.first, ends.second);
      const auto [first, second] = inside.moments();
      sum += first;
      squares += second;
      likelihood += std::log(std::max(inside.mass(), std::numeric_limits<double>::min()));
    }
    margin.mean += margin.deviation * sum / count;
    margin.deviation *= std::sqrt(squares / count - square(sum / count));
    if (bounds.empty()) break;
  }
  return {margin, likelihood};
}

// The likelier of the two scales. Its deviation is 0 if the feature shows too little.
tobit::Margin choose_margin(const MatrixView<double>& view, const Mat<double>& values, Index i,
                            const Indices& columns, Gaps side) {
  std::vector<double> seen;
  std::vector<std::pair<double, double>> bounds;
  bool positive = true, has_zero = false;
  for (const Index j : columns) {
    if (!std::isnan(values(i, j))) {
      seen.push_back(values(i, j));
      positive &= values(i, j) >= 0;
      has_zero |= values(i, j) == 0;
    } else if (tobit::has_bounds(view.min_value, view.max_value, i, j)) {
      bounds.emplace_back(view.min_value(i, j), view.max_value(i, j));
      positive &= !(view.max_value(i, j) <= 0) && !(view.min_value(i, j) < 0);
    }
  }
  // A stray zero among intensities must not cost them their logarithms.
  if (const auto zeros = static_cast<double>(std::count(seen.begin(), seen.end(), 0));
      side != Gaps::random && zeros < kStrayZeros * static_cast<double>(seen.size())) {
    seen.erase(std::remove(seen.begin(), seen.end(), 0), seen.end());
    has_zero = false;
  }
  std::vector<double> sorted = seen;
  std::sort(sorted.begin(), sorted.end());
  if (std::unique(sorted.begin(), sorted.end()) - sorted.begin() <
      censoring_tuning.least_distinct_values())
    return {false, false, 0, 0};
  auto best = fit_margin({false, positive}, seen, bounds);
  if (positive && !has_zero) {
    const auto logarithmic = fit_margin({true, true}, seen, bounds);
    if (!(best.second > logarithmic.second)) best = logarithmic;
  }
  const tobit::Margin margin = best.first;
  return std::isfinite(margin.mean + margin.deviation) ? margin : tobit::Margin{false, false, 0, 0};
}

// The Gibbs sampler for the parameters, with every gap of some columns as a further unknown. Each
// feature is a conjugate regression on the factors, whose prior variances are learnt too, so that a
// spare factor fades (automatic relevance determination; Bishop 1999, "Bayesian PCA").
class ParameterChain {
 public:
  struct Gap {
    Index place;  // in z
    double low, high;
    bool is_lost;  // by its feature's curve
  };

  ParameterChain(Mat<double> z, std::vector<Gap> gaps, Index factors, Random random)
      : z_(std::move(z)),
        gaps_(std::move(gaps)),
        random_(random),
        coefficients_(tobit::standard_normals(factors + 1, z_.rows(), random_) /
                      static_cast<double>(factors + 1)),
        noise_(Reals::Ones(z_.rows())),
        relevance_(Reals::Ones(factors)),
        scales_(Reals::Ones(z_.cols())) {
    for (const Gap& gap : gaps_)
      z_(gap.place) = tobit::draw_between(0, 1, gap.low, gap.high, random_);
  }

  // Each curve starts at the end of its feature's values, and explains half of the gaps.
  void start_curves(Gaps side) {
    lost_.setZero(z_.rows(), z_.cols());
    for (const Gap& gap : gaps_) lost_(gap.place) = gap.is_lost;
    const double sign = side == Gaps::low ? 1 : -1;
    for (Index i = 0; i < z_.rows(); ++i) {
      const double half = std::max(kLeastProbableLoss, lost_.row(i).cast<double>().mean() / 2);
      curves.push_back({-sign * normal_upper_quantile(half), sign * kFirstWidth, half});
    }
  }

  void sweep() {
    const Mat<double> design = draw_factors();
    if (!curves.empty()) draw_scales(design);
    draw_regressions(design);
    const Index m = z_.rows();
    for (const Gap& gap : gaps_) {
      const Index i = gap.place % m;
      const double mean = coefficients_.col(i).dot(design.col(gap.place / m));
      const double noise = noise_[i] * scales_[gap.place / m];
      z_(gap.place) = gap.is_lost ? curves[i].draw(mean, noise, random_)
                                  : tobit::draw_between(mean, noise, gap.low, gap.high, random_);
    }
    if (!curves.empty()) improve_curves(z_, lost_, curves);
  }

  std::vector<LossCurve> curves;
  double dof = kFirstDof;

  void write(const Indices& features, Eigen::Map<Mat<double>> state) const {
    state(Eigen::seqN(0, coefficients_.rows()), features) = coefficients_;
    state(coefficients_.rows(), features) = noise_.matrix().transpose();
  }

 private:
  // Draws every column's factors. Returns the design matrix: a row of ones, and then the factors.
  Mat<double> draw_factors() {
    const Index k = relevance_.size(), n = z_.cols();
    const Mat<double> weighted =
        scaled_columns<double>(coefficients_.bottomRows(k), noise_.square().inverse());
    Mat<double> precision = Mat<double>::Identity(k, k);
    add_product<double>(precision, weighted, coefficients_.bottomRows(k), Product::adjoint_right);
    const Mat<double> root = tobit::inverse_root(precision);
    const Mat<double> evidence =
        product<double>(weighted, z_.colwise() - coefficients_.row(0).transpose());
    Mat<double> design = Mat<double>::Ones(k + 1, n);
    design.bottomRows(k) = product<double>(
        root, product<double>(root, evidence, Product::adjoint_left) +
                  scaled_columns<double>(tobit::standard_normals(k, n, random_), scales_));
    return design;
  }

  void draw_scales(const Mat<double>& design) {
    const Index k = relevance_.size();
    const Mat<double> errors = scaled_rows<double>(
        z_ - product<double>(coefficients_, design, Product::adjoint_left), noise_.inverse());
    const Reals squares =
        errors.colwise().squaredNorm() + design.bottomRows(k).colwise().squaredNorm();
    const auto variables = static_cast<double>(z_.rows() + k);
    // A Metropolis step for the degrees of freedom, with the scales integrated out.
    const auto likelihood = [&](double nu) {
      return static_cast<double>(squares.size()) *
                 (log_gamma((nu + variables) / 2) - log_gamma(nu / 2) -
                  variables / 2 * std::log(nu)) -
             (nu + variables) / 2 * (squares / nu).log1p().sum();
    };
    const double other = dof * std::exp(kDofStep * random_.normal());
    if (other > kLeastDof && other < kMostDof &&
        std::log(random_.uniform()) < likelihood(other) - likelihood(dof))
      dof = other;
    for (Index j = 0; j < z_.cols(); ++j)
      scales_[j] = std::sqrt((dof + squares[j]) / (dof + variables)) *
                   random_.student_scale(dof + variables);
  }

  void draw_regressions(const Mat<double>& unweighted) {
    const Mat<double> design = scaled_columns<double>(unweighted, scales_.inverse()),
                      z = scaled_columns<double>(z_, scales_.inverse());
    const Index k = relevance_.size(), m = z_.rows();
    Mat<double> precision = product<double>(design, design, Product::adjoint_right);
    precision.diagonal().tail(k).array() += relevance_.inverse();
    const Mat<double> root = tobit::inverse_root(precision);
    const Mat<double> fitted = product<double>(
        root, product<double>(design, z, Product::adjoint_right), Product::adjoint_left);
    const auto n = static_cast<double>(z_.cols());
    for (Index i = 0; i < m; ++i) {
      const double squares = std::max(0.0, z.row(i).squaredNorm() - fitted.col(i).squaredNorm());
      noise_[i] =
          std::sqrt((squares + censoring_tuning.prior_noise()) / n) * random_.student_scale(n);
    }
    coefficients_ = product<double>(
        root, fitted + scaled_columns<double>(tobit::standard_normals(k + 1, m, random_), noise_));
    const auto count = static_cast<double>(m + 1);
    for (Index d = 0; d < k; ++d) {
      const double squares = (coefficients_.row(d + 1).transpose().array() / noise_).square().sum();
      relevance_[d] =
          (squares + censoring_tuning.prior_noise()) / count * square(random_.student_scale(count));
    }
  }

  Mat<double> z_;
  std::vector<Gap> gaps_;
  Eigen::ArrayXX<bool> lost_;
  Random random_;
  Mat<double> coefficients_;  // a column for each feature: its intercept and its loadings
  Reals noise_;
  Reals relevance_;  // the prior variance of each factor's loadings, over the noise's
  Reals scales_;     // of each column
};

bool is_sound(const Censoring& censoring, Index features) {
  const Matrix<double>& states = censoring.states;
  if (censoring.mean.empty()) return states.values.empty();
  if (length(censoring.mean) != features || length(censoring.deviation) != features ||
      length(censoring.is_logarithmic) != features || length(censoring.is_positive) != features ||
      states.cols < 1 || states.rows < 3 * features ||
      !has_shape(states, states.rows / features * features, states.cols))
    return false;
  for (Index place = 0; place < states.cols * features; ++place) {
    const Index i = place % features;
    if (censoring.deviation[i] > 0 && !(tobit::State(censoring, place / features).noise(i) > 0))
      return false;
  }
  return true;
}

}  // namespace

Flags censored_cells(const MatrixView<double>& view, const Mat<double>& values,
                     const Indices& categorical) {
  Flags censored = Flags::Zero(values.size());
  for (Index i = 0; i < values.rows(); ++i) {
    if (std::binary_search(categorical.begin(), categorical.end(), i)) continue;
    std::vector<double> seen;
    for (const double x : values.row(i)) {
      if (!std::isnan(x)) seen.push_back(x);
    }
    std::sort(seen.begin(), seen.end());
    for (Index j = 0; j < values.cols(); ++j) {
      if (!std::isnan(values(i, j))) continue;
      // Counts the observed values within the bounds. NaN is no bound.
      const double low = std::fmax(view.min_value(i, j), -kInfinity),
                   high = std::fmin(view.max_value(i, j), kInfinity);
      const auto inside = std::upper_bound(seen.begin(), seen.end(), high) -
                          std::lower_bound(seen.begin(), seen.end(), low);
      censored[i + j * values.rows()] =
          static_cast<double>(inside) <
          (1 - censoring_tuning.censoring_share()) * static_cast<double>(seen.size());
    }
  }
  return censored;
}

Censoring learn_censoring(ThreadPool& pool, const MatrixView<double>& view,
                          const Mat<double>& values, const Indices& categorical, Gaps side,
                          Random random) {
  const Index m = values.rows();
  const Index n = std::min(values.cols(), std::clamp(censoring_tuning.censoring_cells() / m,
                                                     censoring_tuning.least_censoring_columns(),
                                                     censoring_tuning.censoring_columns()));
  const Indices columns = RandomOrder(values.cols(), random).first(n);
  Censoring censoring{std::vector<std::uint8_t>(m),
                      std::vector<std::uint8_t>(m),
                      std::vector<double>(m),
                      std::vector<double>(m),
                      {}};
  pool.for_each(m, [&](Index i, int) {
    if (std::binary_search(categorical.begin(), categorical.end(), i)) return;
    const tobit::Margin margin = choose_margin(view, values, i, columns, side);
    censoring.is_logarithmic[i] = margin.logarithmic;
    censoring.is_positive[i] = margin.positive;
    censoring.mean[i] = margin.mean;
    censoring.deviation[i] = margin.deviation;
  });
  Indices features;
  for (Index i = 0; i < m; ++i) {
    if (censoring.deviation[i] > 0) features.push_back(i);
  }
  if (features.empty()) return {};

  Mat<double> z(length(features), n);
  std::vector<ParameterChain::Gap> gaps;
  for (Index place = 0; place < z.size(); ++place) {
    const Index i = features[place % z.rows()], j = columns[place / z.rows()];
    const tobit::Margin margin = tobit::margin_of(censoring, i);
    if (!std::isnan(values(i, j))) {
      z(place) = margin.of_value(values(i, j));
    } else {
      const auto [low, high] = margin.of_bounds(view.min_value(i, j), view.max_value(i, j));
      gaps.push_back(
          {place, low, high,
           side != Gaps::random && !tobit::has_bounds(view.min_value, view.max_value, i, j)});
    }
  }
  const Index k =
      std::clamp<Index>(std::min(z.rows() - 1, n / censoring_tuning.columns_per_factor()), 1,
                        censoring_tuning.most_factors());
  if (side != Gaps::random) {
    Mat<double> seen = z;
    for (const ParameterChain::Gap& gap : gaps) seen(gap.place) = kNaN;
    if (denies_loss(seen, side)) {
      return view.has_cell_bounds()
                 ? learn_censoring(pool, view, values, categorical, Gaps::random, random)
                 : Censoring{};
    }
  }
  ParameterChain chain(std::move(z), std::move(gaps), k, Random(random.next()));
  if (side != Gaps::random) chain.start_curves(side);
  censoring.states = Matrix<double>((k + 2) * m, censoring_tuning.states());
  for (Index sweep = -censoring_tuning.burn_in();
       sweep < censoring_tuning.states() * censoring_tuning.sweeps_per_state(); ++sweep) {
    pool.checkpoint();
    chain.sweep();
    if (sweep >= 0 && sweep % censoring_tuning.sweeps_per_state() == 0)
      chain.write(features,
                  {&censoring.states(0, sweep / censoring_tuning.sweeps_per_state()), k + 2, m});
  }
  if (side == Gaps::random) return censoring;
  censoring.dof = chain.dof;
  censoring.curves = to_matrix(Mat<double>(Eigen::Vector3d(0, 1, 1).replicate(1, m)));
  for (Index place = 0; place < length(features); ++place) {
    const auto [limit, width, floor] = chain.curves[place];
    as_eigen(censoring.curves).col(features[place]) << limit, width, floor;
  }
  return censoring;
}

void Censoring::archive(const Archive& own, Index features) {
  own("is_logarithmic", is_logarithmic);
  own("is_positive", is_positive);
  own.finite("mean", mean);
  own.finite("deviation", deviation);
  own.finite("states", states);
  own.require(is_sound(*this, features));
  if (own.version() < 2) return;
  own.finite("curves", curves);
  own.finite("dof", dof);
  own.require(!has_curves() || (dof > 0 && !mean.empty() && has_shape(curves, 3, features)));
  for (Index i = 0; i < curves.cols; ++i)
    own.require(curve(i).width != 0 && curve(i).floor > 0 && curve(i).floor <= 1);
}

}  // namespace robustmc::detail
