#include "series/course.hpp"

#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"

namespace robustmc::detail {
namespace {

// Times that the groups share are knots, up to so many. Otherwise so many quantiles are.
constexpr Index kMostSharedTimes = 80, kQuantileKnots = 12;
// So many groups must cover a typical time.
constexpr double kLeastCover = 3;
constexpr int kCourseSteps = 6;

std::vector<double> knots_of(const Series& series) {
  std::vector<double> times;
  double covered = 0;
  for (Index g = 0; g < series.groups(); ++g)
    covered += series.times[series.starts[g + 1] - 1] - series.times[series.starts[g]];
  for (Index t = 0; t < series.steps(); ++t) {
    if (series.columns[t] >= 0) times.push_back(series.times[t]);
  }
  std::sort(times.begin(), times.end());
  if (!(covered > kLeastCover * (times.back() - times.front()))) return {};
  std::vector<double> knots = times;
  knots.erase(std::unique(knots.begin(), knots.end()), knots.end());
  if (length(knots) <= kMostSharedTimes &&
      static_cast<double>(times.size()) >= kLeastCover * static_cast<double>(knots.size()))
    return knots;
  knots.clear();
  for (Index k = 0; k < kQuantileKnots; ++k)
    knots.push_back(times[k * (length(times) - 1) / (kQuantileKnots - 1)]);
  knots.erase(std::unique(knots.begin(), knots.end()), knots.end());
  return knots;
}

// The piece that a time lies in, plus the share of it that has passed.
double place_among(const std::vector<double>& knots, double time) {
  const auto next = std::upper_bound(knots.begin() + 1, knots.end() - 1, time);
  return static_cast<double>(next - knots.begin() - 1) +
         std::clamp((time - next[-1]) / (*next - next[-1]), 0.0, 1.0);
}

// The change over each piece. Those within the groups are taken to be a random walk's about it.
Vec<double> changes_of(const Series& series, const Reals& places, const Reals& x, Index pieces) {
  Mat<double> gram = Mat<double>::Zero(pieces, pieces);
  Vec<double> along = Vec<double>::Zero(pieces), shares(pieces);
  double squares = 0, count = 0;
  for (Index g = 0; g < series.groups(); ++g) {
    for (Index before = -1, t = series.starts[g]; t < series.starts[g + 1]; ++t) {
      if (std::isnan(x[t])) continue;
      const Index from = std::exchange(before, t);
      if (from < 0) continue;
      const double weight = 1 / std::max(1.0, series.times[t] - series.times[from]);
      const auto first = std::min(static_cast<Index>(places[from]), pieces - 1);
      const Index size = std::min(static_cast<Index>(places[t]) + 1, pieces) - first;
      for (Index k = 0; k < size; ++k) {
        const auto piece = static_cast<double>(first + k);
        shares[k] = std::min(places[t], piece + 1) - std::max(places[from], piece);
      }
      const auto own = shares.head(size);
      gram.block(first, first, size, size) += weight * own.lazyProduct(own.transpose());
      along.segment(first, size) += weight * (x[t] - x[from]) * own;
      squares += weight * square(x[t] - x[from]);
      count += 1;
    }
  }
  Vec<double> changes = Vec<double>::Zero(pieces);
  if (count <= static_cast<double>(pieces) || !(squares > 0)) return changes;
  // The ridge is the noise's variance over the prior's, each from its degrees of freedom.
  double ridge = gram.trace() / count;
  for (int step = 0; step < kCourseSteps && ridge > 0 && ridge < kInfinity; ++step) {
    Mat<double> half = Mat<double>::Identity(pieces, pieces);
    solve_lower<double>(semidefinite_root<double>(gram + ridge * half), half);
    changes = product<double>(half, product<double>(half, along), Product::adjoint_left);
    const double learnt = static_cast<double>(pieces) - ridge * half.squaredNorm();
    const double misfit = squares - changes.dot(along) - ridge * changes.squaredNorm();
    ridge =
        std::max(misfit, kEpsilon * squares) / (count - learnt) * learnt / changes.squaredNorm();
  }
  return changes;
}

}  // namespace

Reals Course::along(const Series& series, Index i) const {
  if (knots.empty()) return Reals::Zero(series.steps());
  return series.times.unaryExpr([&](double time) {
    const double place = place_among(knots, time);
    const Index k = std::min(static_cast<Index>(place), length(knots) - 2);
    return heights(k, i) + (place - static_cast<double>(k)) * (heights(k + 1, i) - heights(k, i));
  });
}

void Course::archive(const Archive& own, Index features) {
  own.finite("knots", knots);
  own.finite("heights", heights);
  own.require(knots.empty() || (knots.size() > 1 && has_shape(heights, length(knots), features) &&
                                std::adjacent_find(knots.begin(), knots.end(),
                                                   std::greater_equal()) == knots.end()));
}

Course learn_course(ThreadPool& pool, const Series& series, const Mat<double>& x) {
  Course course{knots_of(series), {}};
  if (course.knots.empty()) return course;
  course.heights = Matrix<double>(length(course.knots), x.rows());
  const Reals places =
      series.times.unaryExpr([&](double time) { return place_among(course.knots, time); });
  pool.for_each(x.rows(), [&](Index i, int) {
    const Reals own = x.row(i);
    const Vec<double> changes = changes_of(series, places, own, length(course.knots) - 1);
    std::partial_sum(changes.begin(), changes.end(), &course.heights(1, i));
    const Flags seen = !own.isNaN();
    as_eigen(course.heights).col(i).array() +=
        seen.select(own - course.along(series, i), 0).sum() /
        static_cast<double>(std::max<Index>(1, seen.count()));
  });
  return course;
}

}  // namespace robustmc::detail
