#include "impute/censored_column.hpp"

#include "impute/censoring_terms.hpp"
#include "linalg/products.hpp"
#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

// A column's chain forgets its start in few sweeps, since the factors are integrated out.
constexpr int kColumnBurnIn = 8;
// A lost value is sought within so many of its own deviations, or within these tails of its
// forecasts and so many deviations of its feature.
constexpr double kLostReach = 6, kLostTail = 1e-4, kFurthestLost = 12;

// The posterior of a column's factors, given these of its features: the mean, and a root.
std::pair<Vec<double>, Mat<double>> factors_given(const tobit::State& state, const Reals& z,
                                                  const Indices& features) {
  const Index k = state.factors();
  Mat<double> whitened(k, length(features));
  Vec<double> centered(length(features));
  for (Index p = 0; p < length(features); ++p) {
    const Index i = features[p];
    whitened.col(p) = state.loadings(i) / state.noise(i);
    centered[p] = (z[i] - state.intercept(i)) / state.noise(i);
  }
  Mat<double> precision = Mat<double>::Identity(k, k);
  if (features.empty()) return {Vec<double>::Zero(k), precision};
  add_product<double>(precision, whitened, whitened, Product::adjoint_right);
  const Mat<double> root = tobit::inverse_root(precision);
  const Mat<double> evidence = product<double>(whitened, centered);
  return {product<double>(root, product<double>(root, evidence, Product::adjoint_left)), root};
}

// The root mean square of the scale of a Student t column, given these features and the mean of its
// factors; and the degrees of freedom that it then has.
std::pair<double, double> scale_given(const tobit::State& state, double prior, const Reals& z,
                                      const Vec<double>& factors,
                                      std::initializer_list<const Indices*> features) {
  double squares = prior + factors.squaredNorm(), dof = prior;
  for (const Indices* some : features) {
    for (const Index i : *some)
      squares +=
          square((z[i] - state.intercept(i) - state.loadings(i).dot(factors)) / state.noise(i));
    dof += static_cast<double>(some->size());
  }
  return {std::sqrt(squares / dof), dof};
}

}  // namespace

bool CensoredColumn::open(const double* values, const CellBounds& low, const CellBounds& high,
                          Index j) {
  const Index m = length(censoring_->mean);
  for (Indices* features : {&observed_, &bounded_, &free_}) features->clear();
  for (Index i = 0; i < m; ++i) {
    if (has(i))
      (!std::isnan(values[i])                                           ? observed_
       : tobit::has_bounds(low, high, i, j) || censoring_->has_curves() ? bounded_
                                                                        : free_)
          .push_back(i);
  }
  if (bounded_.empty()) return false;
  for (Reals* numbers : {&z_, &low_, &high_, &mean_, &deviation_}) numbers->resize(m);
  lost_.assign(m, std::nullopt);
  for (const Index i : observed_) z_[i] = tobit::margin_of(*censoring_, i).of_value(values[i]);
  const tobit::State reference(*censoring_, 0);
  const auto [factors, root] = factors_given(reference, z_, observed_);
  scale_ = censoring_->has_curves()
               ? scale_given(reference, censoring_->dof, z_, factors, {&observed_}).first
               : 1;
  for (const Indices* gaps : {&bounded_, &free_}) {
    for (const Index i : *gaps) {
      std::tie(low_[i], high_[i]) =
          tobit::margin_of(*censoring_, i).of_bounds(low(i, j), high(i, j));
      if (gaps == &free_) low_[i] = -kInfinity;
      mean_[i] = reference.intercept(i) + reference.loadings(i).dot(factors);
      deviation_[i] =
          scale_ *
          std::hypot(reference.noise(i),
                     product<double>(root, reference.loadings(i), Product::adjoint_left).norm());
      if (!censoring_->has_curves() || tobit::has_bounds(low, high, i, j)) continue;
      lost_[i].emplace(
          censoring_->curve(i),
          [&](double z) { return normal_cdf((z - mean_[i]) / deviation_[i]); },
          mean_[i] - kLostReach * deviation_[i], mean_[i] + kLostReach * deviation_[i]);
    }
  }
  return true;
}

double CensoredColumn::draw(Index i, double mean, double deviation, Random& random) const {
  return lost_[i] ? censoring_->curve(i).draw(mean, deviation, random)
                  : tobit::draw_between(mean, deviation, low_[i], high_[i], random);
}

void CensoredColumn::start(Index number, Random& random) {
  const tobit::State state(*censoring_, state_ = number);
  for (const Index i : bounded_) z_[i] = draw(i, mean_[i], deviation_[i], random);
  Indices known = observed_;
  known.insert(known.end(), bounded_.begin(), bounded_.end());
  std::tie(factors_, root_) = factors_given(state, z_, known);
  const Mat<double> loadings = state.numbers(Eigen::seqN(1, state.factors()), bounded_);
  gains_ = product<double>(root_, product<double>(root_, loadings, Product::adjoint_left));
  for (int step = 1; step < kColumnBurnIn; ++step) sweep_bounded(random);
  sweep(random);
}

// The prediction of a gap from all the others follows from its leverage h, as in any regression.
void CensoredColumn::sweep_bounded(Random& random) {
  const tobit::State state(*censoring_, state_);
  if (censoring_->has_curves()) {
    const auto [scale, dof] =
        scale_given(state, censoring_->dof, z_, factors_, {&observed_, &bounded_});
    scale_ = scale * random.student_scale(dof);
  }
  for (Index p = 0; p < length(bounded_); ++p) {
    const Index i = bounded_[p];
    const double noise = square(state.noise(i));
    const double rest =
        std::max(kEpsilon, 1 - state.loadings(i).dot(gains_.col(p)) / noise);  // 1 - h
    const double residual = z_[i] - state.intercept(i) - state.loadings(i).dot(factors_);
    const double drawn = draw(i, z_[i] - residual / rest, scale_ * std::sqrt(noise / rest), random);
    factors_ += (drawn - std::exchange(z_[i], drawn)) / noise * gains_.col(p);
  }
}

void CensoredColumn::sweep(Random& random) {
  sweep_bounded(random);
  if (free_.empty()) return;
  const tobit::State state(*censoring_, state_);
  const Vec<double> factors =
      factors_ + product<double>(root_, tobit::standard_normals(state.factors(), 1, random));
  for (const Index i : free_)
    z_[i] = state.intercept(i) + state.loadings(i).dot(factors) + state.noise(i) * random.normal();
}

double CensoredColumn::value(Index i) const {
  const double x = tobit::margin_of(*censoring_, i).backward(z_[i]);
  return lost_[i] && censoring_->is_positive[i] ? std::max(x, 0.0) : x;
}

std::function<double(double)> CensoredColumn::within_bounds(
    Index i, const std::function<double(double)>& unbounded) const {
  // The deciles of a logistic and of a normal distribution of one variance nearly agree.
  constexpr double kDecile = 0.1, kNormalDecile = 1.2815515655446004;
  const tobit::Margin margin = tobit::margin_of(*censoring_, i);
  double mean = margin.forward(unbounded(0.5));
  const double above = margin.forward(unbounded(1 - kDecile)) - mean,
               below = mean - margin.forward(unbounded(kDecile));
  double deviation = (std::isfinite(below) ? (above + below) / 2 : above) / kNormalDecile;
  // A forecast on the plain scale may lie below zero, which has no logarithm.
  if (!std::isfinite(mean + deviation) || !(deviation > 0))
    std::tie(mean, deviation) = std::pair{mean_[i], deviation_[i]};
  // The forecasts have learnt from drawn values. Above a limit, one far draw would widen them, and
  // the next round draw further still. They know all that this model does, so they are no wider.
  if (high_[i] == kInfinity) deviation = std::min(deviation, deviation_[i]);
  return [=, inside = TruncatedNormal((low_[i] - mean) / deviation, (high_[i] - mean) / deviation)](
             double probability) {
    return margin.backward(mean + deviation * inside.quantile(probability));
  };
}

std::function<double(double)> CensoredColumn::as_lost(
    Index i, const std::function<double(double)>& cdf,
    const std::function<double(double)>& quantile) const {
  const tobit::Margin margin = tobit::margin_of(*censoring_, i);
  const auto end = [&](double probability) {
    return std::clamp(margin.forward(quantile(probability)), -kFurthestLost, kFurthestLost);
  };
  const LostValue lost(
      censoring_->curve(i), [&](double z) { return cdf(margin.backward(z)); }, end(kLostTail),
      end(1 - kLostTail));
  return [=](double probability) { return margin.backward(lost.quantile(probability)); };
}

double CensoredColumn::probability(Index i) const {
  if (lost_[i]) return lost_[i]->cdf(z_[i]);
  const auto standard = [&](double z) { return (z - mean_[i]) / deviation_[i]; };
  return TruncatedNormal(standard(low_[i]), standard(high_[i])).cdf(standard(z_[i]));
}

void draw_censored(ThreadPool& pool, const Censoring& censoring, const MatrixView<double>& view,
                   const Flags& censored, std::uint64_t seed, Mat<double>& values) {
  constexpr Index kChainsPerTask = 256;
  const Index m = values.rows(), n = values.cols();
  pool.for_each(divide_up(n, kChainsPerTask), [&](Index task, int) {
    CensoredColumn column(censoring);
    for (Index j = task * kChainsPerTask; j < std::min(n, (task + 1) * kChainsPerTask); ++j) {
      if (!column.open(&values(0, j), view.min_value, view.max_value, j)) continue;
      Random random(seed + j);
      column.start(0, random);
      for (Index i = 0; i < m; ++i) {
        if (censored[i + j * m] && column.has(i)) values(i, j) = column.value(i);
      }
    }
  });
}

}  // namespace robustmc::detail
