#include "detect/anomaly.hpp"

#include "detect/cutoff.hpp"
#include "linalg/decompositions.hpp"
#include "linalg/statistics.hpp"
#include "model/subspace.hpp"
#include "runtime/memory.hpp"
#include "runtime/random.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

struct AnomalyTuning {
  // A group of less than 4% of the samples is then too small to be its own neighbourhood.
  Tunable<Index> reference_columns{"anomaly.reference_columns", 512};
  Tunable<Index> neighbours{"anomaly.neighbours", 20};
  // The view among the data counts this much, since it holds where no one law does.
  Tunable<double> neighbour_weight{"anomaly.neighbour_weight", 2.0 / 3};
} anomaly_tuning;

// Distances that differ by less than a hundredth are alike, however many samples tie.
constexpr double kLeastLogSpread = 0.01;
// A distance is cut off here, so that its square is finite.
constexpr double kFarthest = 1e100;
constexpr Index kColumnsPerRanking = 128;

// a^-1 b, by the QR factorisation of both together.
template <class S>
Mat<S> left_divided(MatIn<S> a, MatIn<S> b) {
  const Index k = a.rows();
  Mat<S> joined = Mat<S>::Zero(k + b.cols(), k + b.cols());
  joined.topRows(k) = side_by_side<S>(a, b);
  triangularize<S>(joined);
  // Reversing the rows and the columns of R makes it lower triangular.
  Mat<S> x = joined.topRightCorner(k, b.cols()).colwise().reverse();
  const Mat<S> upper = joined.topLeftCorner(k, k).template triangularView<Eigen::Upper>();
  solve_lower<S>(Mat<S>(upper.reverse()), x);
  return x.colwise().reverse();
}

// The logarithms of a column's two distances.
template <class S>
class Views {
 public:
  explicit Views(const SubspaceModel<S>& model) : unit_(model.score_unit) {
    const Reference<S>& reference = model.reference;
    const Index k = model.rank(), n = length(reference.scores);
    const Mat<S> to_judge = left_divided<S>(as_eigen(model.to_subspace), Mat<S>::Identity(k, k));
    const Mat<S> c = product<S>(to_judge, as_eigen(reference.coefficients));
    Indices inliers;
    for (Index j = 0; j < n; ++j) {
      if (!(reference.scores[j] > model.threshold())) inliers.push_back(j);
    }
    if (inliers.empty()) inliers = consecutive(n);
    Mat<S> centered = c(Eigen::placeholders::all, inliers);
    const double size = centered.norm() / std::sqrt(static_cast<double>(centered.cols()));
    centered.colwise() -= Vec<S>(centered.rowwise().mean());
    const Mat<S> covariance = product<S>(centered, centered, Product::adjoint_right) /
                              static_cast<double>(centered.cols());

    const Flags known = !as_eigen(model.feature_scale).array().isNaN();
    const auto m = static_cast<double>(known.count());
    exact_ = model.cutoff.is_exact();
    typical_ = std::max(
        exact_ ? model.cutoff.precision * size / std::sqrt(m) : typical_distance(model.cutoff),
        1 / kFarthest);
    const auto u = as_eigen(model.scoring.directions);
    const Reals variance =
        square(typical_) +
        (product<S>(u, covariance).array() * u.conjugate().array()).real().rowwise().sum().max(0);
    const Mat<S> standard = scaled_rows<S>(u, variance.rsqrt());
    const Mat<S> root = semidefinite_root<S>(product<S>(standard, standard, Product::adjoint_left));
    to_standard_ = product<S>(root, to_judge, Product::adjoint_left);
    points_ = product<S>(root, c, Product::adjoint_left);
    middle_ = points_(Eigen::placeholders::all, inliers).rowwise().mean();
    points_ = cut_off(points_.colwise() - middle_);
    noise_ = known.select(square(typical_) / variance, 0).sum();
    outside_ = std::max(1.0, m - static_cast<double>(k));
  }

  // A row for each view, and a column for each column.
  Eigen::Array2Xd of(MatIn<S> coefficients, const double* scores, const double* leverage) const {
    const Mat<S> points = cut_off(product<S>(to_standard_, coefficients).colwise() - middle_);
    const Mat<S> inner = product<S>(points_, points, Product::adjoint_left);
    const Reals sizes = points_.colwise().squaredNorm().transpose();
    const Index count = std::clamp<Index>(sizes.size() / 2, 1, anomaly_tuning.neighbours);
    Eigen::Array2Xd logs(2, points.cols());
    Reals apart;
    for (Index j = 0; j < points.cols(); ++j) {
      const bool as_usual = std::isnan(scores[j]) || (exact_ && scores[j] == 0);
      const double off = as_usual ? 1 : std::min(scores[j] / unit_ / typical_, kFarthest);
      const double inside = std::isnan(leverage[j]) ? 0 : std::min(leverage[j], kFarthest);
      apart = (sizes + points.col(j).squaredNorm() - 2 * inner.col(j).real().array()).max(0);
      std::nth_element(apart.begin(), apart.begin() + count - 1, apart.end());
      logs.col(j) << square(inside) + outside_ * square(off),
          apart.head(count).mean() + noise_ * (1 + square(off));
    }
    return logs.max(1 / square(kFarthest)).log() / 2;
  }

 private:
  static Mat<S> cut_off(const Mat<S>& points) {
    return (points.array().abs2() < square(kFarthest)).select(points, S(kFarthest));
  }

  double unit_, typical_, noise_, outside_;
  bool exact_;
  Mat<S> to_standard_, points_;
  Vec<S> middle_;
};

// The median of some logarithms, and their robust standard deviation.
std::pair<double, double> middle_and_spread(const Reals& logs) {
  const double middle = median(to_vector(logs));
  const double spread = median(to_vector(Reals((logs - middle).abs()))) / kNormalMad;
  return {middle, std::max(spread, kLeastLogSpread)};
}

// A sparse sample's score has weighed all that is known of it: its coefficients are mostly prior.
std::vector<double> rank_scores(const std::vector<double>& usual,
                                const std::vector<double>& scores) {
  const auto [middle, spread] = middle_and_spread(as_eigen(usual).array().log());
  return to_vector(Reals((as_eigen(scores).array().log() - middle) / spread));
}

}  // namespace

template <class S>
Reference<S> choose_reference(const Columns<S>& columns, std::uint64_t seed) {
  const auto c = as_eigen(columns.coefficients);
  RandomOrder order(c.cols(), Random(seed));
  Indices chosen;
  // Where many columns are blank, more are drawn.
  for (Index drawn = anomaly_tuning.reference_columns;; drawn *= 2) {
    chosen.clear();
    for (const Index j : order.first(std::min(drawn, c.cols()))) {
      if (columns.n_observed[j] > 0 && c.col(j).allFinite()) chosen.push_back(j);
    }
    if (drawn >= c.cols() || 2 * length(chosen) >= anomaly_tuning.reference_columns) break;
  }
  chosen = sorted_set(std::move(chosen));
  Reference<S> reference{to_matrix<S>(c(Eigen::placeholders::all, chosen)), {}, {}};
  for (const Index j : chosen) {
    reference.scores.push_back(columns.scores[j]);
    reference.leverage.push_back(columns.leverage[j]);
  }
  return reference;
}

template <class S>
std::vector<double> rank_anomalies(ThreadPool& pool, const SubspaceModel<S>& model,
                                   const Columns<S>& columns) {
  if (model.is_sparse()) return rank_scores(model.reference.scores, columns.scores);
  const Views<S> views(model);
  const Reference<S>& reference = model.reference;
  const Eigen::Array2Xd usual = views.of(as_eigen(reference.coefficients), reference.scores.data(),
                                         reference.leverage.data());
  Eigen::Array2d middle,
      weight{1 - anomaly_tuning.neighbour_weight, anomaly_tuning.neighbour_weight()};
  for (Index view = 0; view < 2; ++view) {
    double spread = 0;
    std::tie(middle[view], spread) = middle_and_spread(usual.row(view).transpose());
    weight[view] /= spread;
  }

  const Index n = length(columns.scores);
  std::vector<double> anomaly;
  grow(pool, anomaly, n);
  pool.for_each(divide_up(n, kColumnsPerRanking), [&](Index task, int) {
    const Index first = task * kColumnsPerRanking, count = std::min(kColumnsPerRanking, n - first);
    const Eigen::Array2Xd logs = views.of(as_eigen(columns.coefficients).middleCols(first, count),
                                          &columns.scores[first], &columns.leverage[first]);
    for (Index j = 0; j < count; ++j) {
      anomaly[first + j] =
          columns.n_observed[first + j] > 0 ? ((logs.col(j) - middle) * weight).sum() : kNaN;
    }
  });
  return anomaly;
}

#define INSTANTIATE(S)                                                                 \
  template Reference<S> choose_reference<S>(const Columns<S>&, std::uint64_t);         \
  template std::vector<double> rank_anomalies<S>(ThreadPool&, const SubspaceModel<S>&, \
                                                 const Columns<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
