#include "series/autoregression.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct AutoregressionTuning {
  // The ridge is that of this many samples for each coefficient of a feature, at the mean variance
  // that the features' own pasts leave.
  Tunable<double> past_ridge{"autoregression.past_ridge", 3};
  // The innovations' correlations shrink by this much for each feature, over the windows, at most.
  Tunable<double> correlation_shrinkage{"autoregression.correlation_shrinkage", 0.2};
  Tunable<double> most_shrinkage{"autoregression.most_shrinkage", 0.2};
  Tunable<double> least_shrinkage{"autoregression.least_shrinkage", 1e-5};
} autoregression_tuning;

// No variance is smaller, beside the feature's own of 1. A feature that never changes would
// otherwise make the gaps' equations too ill-conditioned to solve.
constexpr double kLeastInnovation = 1e-7;
// Gaps are solved in windows of so many steps, with this many more to each side, beyond which an
// observation hardly counts.
constexpr Index kSolvedSteps = 1024, kSolvedMargin = 128;

using Segment = Eigen::Map<Vec<double>>;

// A symmetric matrix whose column a reaches down to row ends[a] - 1. The ends never fall.
class Band {
 public:
  explicit Band(Indices ends) : ends_(std::move(ends)), starts_(1, 0) {
    for (Index a = 0; a < size(); ++a) starts_.push_back(starts_.back() + ends_[a] - a);
    entries_.setZero(starts_.back());
  }

  Index size() const { return length(ends_); }
  // From the diagonal down.
  double* column(Index a) { return entries_.data() + starts_[a]; }

  // L D L', with D on the diagonal.
  void factor() {
    Vec<double> least(size());
    for (Index a = 0; a < size(); ++a) least[a] = kEpsilon * *column(a);
    for (Index a = 0; a < size(); ++a) {
      const double pivot = *column(a) = std::max(*column(a), least[a]);
      for (Index b = a + 1; b < ends_[a]; ++b) {
        const Segment rest(column(a) + (b - a), ends_[a] - b);
        Segment(column(b), rest.size()) -= (rest[0] / pivot) * rest;
      }
      below(a) /= pivot;
    }
  }

  void solve(Vec<double>& x) {
    for (Index a = 0; a < size(); ++a) {
      x.segment(a + 1, below(a).size()) -= x[a] * below(a);
      x[a] /= *column(a);
    }
    substitute_back(x);
  }

  // Gives standard normal numbers the inverse as their covariance.
  void correlate(Vec<double>& x) {
    for (Index a = 0; a < size(); ++a) x[a] /= std::sqrt(*column(a));
    substitute_back(x);
  }

  // Overwrites the factor with the same band of the inverse.
  void invert() {
    Vec<double> l, sum;
    for (Index a = size() - 1; a >= 0; --a) {
      l = below(a);
      sum.setZero(l.size());
      for (Index k = 0; k < l.size(); ++k) {
        const Index count = l.size() - k - 1;
        const Segment under(column(a + 1 + k) + 1, count);
        sum[k] += *column(a + 1 + k) * l[k] + under.dot(l.tail(count));
        sum.tail(count) += l[k] * under;
      }
      *column(a) = 1 / *column(a) + l.dot(sum);
      below(a) = -sum;
    }
  }

 private:
  Segment below(Index a) { return {column(a) + 1, ends_[a] - a - 1}; }
  void substitute_back(Vec<double>& x) {
    for (Index a = size() - 1; a >= 0; --a) x[a] -= below(a).dot(x.segment(a + 1, below(a).size()));
  }

  Indices ends_, starts_;
  Vec<double> entries_;
};

}  // namespace

WindowMoments window_moments(ThreadPool& pool, const Mat<double>& x, const Indices& starts,
                             Index order) {
  const Index size = (order + 1) * x.rows();
  Indices firsts;
  for (Index g = 0; g + 1 < length(starts); ++g) {
    for (Index t = starts[g]; t + order < starts[g + 1]; ++t) firsts.push_back(t);
  }
  Mat<double> windows(size, length(firsts));
  for (Index p = 0; p < windows.cols(); ++p)
    windows.col(p) = Eigen::Map<const Vec<double>>(&x(0, firsts[p]), size);
  const Vec<double> mean = windows.rowwise().mean();
  windows.colwise() -= mean;
  const auto count = static_cast<double>(windows.cols());
  return {mean, product<double>(pool, windows, windows, Product::adjoint_right) / count, count};
}

Index Autoregression::place_of(Index order) const {
  Index place = 0;
  for (Index size = m_; size <= order * m_; size += m_) place += size * (size + 1);
  return place;
}

Innovation Autoregression::innovation(const WindowMoments& moments, Index order) const {
  const double shrinkage = autoregression_tuning.least_shrinkage() +
                           std::min(autoregression_tuning.most_shrinkage(),
                                    autoregression_tuning.correlation_shrinkage() *
                                        static_cast<double>(m_) / moments.count);
  const Index past = order * m_, size = past + m_;
  const Mat<double> covariance = moments.covariance.bottomRightCorner(size, size);
  Mat<double> innovation = Mat<double>::Zero(m_, size);
  innovation.rightCols(m_).setIdentity();
  for (Index i = 0; i < m_ && order > 0; ++i) {
    Indices lags;
    for (Index lag = 0; lag < order; ++lag) lags.push_back(lag * m_ + i);
    Mat<double> gram = covariance(lags, lags);
    gram.diagonal().array() += kLeastInnovation;
    const Vec<double> along = covariance.col(past + i)(lags);
    const Vec<double> coefficients = product<double>(semidefinite_inverse<double>(gram), along);
    for (Index lag = 0; lag < order; ++lag) innovation(i, lags[lag]) = -coefficients[lag];
  }
  if (order > 0) {
    const Mat<double> left = product<double>(innovation, covariance);
    Mat<double> gram = covariance.topLeftCorner(past, past);
    const double variance =
        std::max(0.0, left.cwiseProduct(innovation).sum()) / static_cast<double>(m_);
    gram.diagonal().array() +=
        autoregression_tuning.past_ridge() * static_cast<double>(past) * variance / moments.count +
        kLeastInnovation;
    innovation.leftCols(past) -=
        product<double>(left.leftCols(past), semidefinite_inverse<double>(gram));
  }
  Mat<double> scatter =
      product<double>(product<double>(innovation, covariance), innovation, Product::adjoint_right);
  scatter.diagonal() = scatter.diagonal().array().max(0) * (1 + shrinkage) + kLeastInnovation;
  return {std::move(innovation), std::move(scatter)};
}

void Autoregression::fit(const WindowMoments& moments, double* numbers) const {
  for (Index order = 0; order <= order_; ++order) {
    const auto [of_window, scatter] = innovation(moments, order);
    const Index size = of_window.cols();
    Eigen::Map<Mat<double>> terms(numbers + place_of(order), size, size + 1);
    terms.leftCols(size) = product<double>(
        of_window, product<double>(semidefinite_inverse<double>(scatter), of_window),
        Product::adjoint_left);
    terms.col(size) = product<double>(terms.leftCols(size), moments.mean.tail(size));
  }
}

// Writes the gaps of the steps from `first` to `end`.
void Autoregression::smooth_window(const double* numbers, const Mat<double>& x,
                                   const Series& series, Index first, Index end,
                                   const SmoothedGaps& out) const {
  const Indices& starts = series.starts;
  const Index from = std::max<Index>(0, first - kSolvedMargin);
  const Index steps = std::min(x.cols(), end + kSolvedMargin) - from;
  Mat<double> known = x.middleCols(from, steps);
  Indices cells, gaps_before(1, 0), orders(steps);  // a cell is its place in `known`
  for (Index t = 0; t < steps; ++t) {
    const bool begins = t == 0 || std::binary_search(starts.begin(), starts.end(), from + t);
    orders[t] = begins ? 0 : std::min(order_, orders[t - 1] + 1);
    for (Index cell = t * m_; cell < (t + 1) * m_; ++cell) {
      if (!std::isnan(known(cell))) continue;
      cells.push_back(cell);
      known(cell) = 0;
    }
    gaps_before.push_back(length(cells));
  }
  Indices ends(cells.size());
  for (Index t = 0; t < steps; ++t)
    std::fill(ends.begin() + gaps_before[t - orders[t]], ends.begin() + gaps_before[t + 1],
              gaps_before[t + 1]);

  Band band(std::move(ends));
  Vec<double> means = Vec<double>::Zero(band.size());
  for (Index t = 0; t < steps; ++t) {
    const Index size = (orders[t] + 1) * m_, origin = (t - orders[t]) * m_,
                last = gaps_before[t + 1];
    const Eigen::Map<const Mat<double>> terms(numbers + place_of(orders[t]), size, size + 1);
    const Segment window(known.data() + origin, size);
    for (Index a = gaps_before[t - orders[t]]; a < last; ++a) {
      const auto row = terms.col(cells[a] - origin);
      means[a] += terms(cells[a] - origin, size) - row.dot(window);
      double* column = band.column(a);
      for (Index b = a; b < last; ++b) column[b - a] += row[cells[b] - origin];
    }
  }
  band.factor();
  band.solve(means);
  Vec<double> errors(out.draws ? band.size() : 0);
  for (Index t = 0; out.draws && t < steps; ++t) {
    Random random(out.seed + series.step_seeds[from + t]);
    for (Index a = gaps_before[t]; a < gaps_before[t + 1]; ++a) errors[a] = random.normal();
  }
  if (out.draws) band.correlate(errors);
  if (out.variances) band.invert();
  for (Index a = gaps_before[first - from]; a < gaps_before[end - from]; ++a) {
    const Index cell = from * m_ + cells[a];
    (*out.means)(cell) = means[a];
    if (out.variances) (*out.variances)(cell) = std::max(kLeastInnovation, *band.column(a));
    if (out.draws) (*out.draws)(cell) = means[a] + errors[a];
  }
}

void Autoregression::smooth(ThreadPool& pool, const double* numbers, const Mat<double>& x,
                            const Series& series, const SmoothedGaps& out) const {
  // A drawn path jumps where two windows meet inside a gap longer than the margin, so they meet at
  // the fullest step nearby.
  Indices firsts{0};
  const Index count = divide_up(x.cols(), kSolvedSteps);
  for (Index window = 1; window < count; ++window) {
    const Index earliest = window * x.cols() / count - kSolvedMargin / 2;
    Index best = 0;
    x.middleCols(earliest, kSolvedMargin).array().isNaN().colwise().count().minCoeff(&best);
    firsts.push_back(earliest + best);
  }
  firsts.push_back(x.cols());
  pool.for_each(count, [&](Index window, int) {
    smooth_window(numbers, x, series, firsts[window], firsts[window + 1], out);
  });
}

}  // namespace robustmc::detail
