#include "stats/gaussian_fit.hpp"

#include <optional>

#include "runtime/random.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct GaussianTuning {
  // See bounded_weight.
  Tunable<double> least_point_weight{"gaussian.least_point_weight", 0.2};
  // All points move at once, so steps for a leverage nearer to 1 than this would overshoot.
  Tunable<double> most_point_leverage{"gaussian.most_point_leverage", 0.9};
  // EM ends when the way that is left is this share of the sampling error of a mean. Variables are
  // standardised. The rate of convergence is taken to be at most the second.
  Tunable<double> tolerance{"gaussian.tolerance", 0.02};
  Tunable<double> slowest_rate{"gaussian.slowest_rate", 0.95};
  // Ridges are tried from the first down, by this ratio, for this many steps each.
  Tunable<double> largest_ridge{"gaussian.largest_ridge", 0.3};
  Tunable<double> ridge_ratio{"gaussian.ridge_ratio", 0.2};
  Tunable<double> smallest_ridge{"gaussian.smallest_ridge", 1e-9};
  Tunable<int> steps_per_ridge{"gaussian.steps_per_ridge", 3};
  // They are judged on this share of the cells, which the path never sees. Leaving out one point of
  // a finished fit would flatter a small ridge: the fills of the others remember it.
  Tunable<double> hidden_on_path{"gaussian.hidden_on_path", 0.1};
  // The path takes so many points for each variable, but at least the second.
  Tunable<Index> path_points_per_variable{"gaussian.path_points_per_variable", 6};
  Tunable<Index> least_path_points{"gaussian.least_path_points", 400};
  // Cells that show less of their variable's variance are all ties, which say nothing of a ridge.
  Tunable<double> least_shown_variance{"gaussian.least_shown_variance", 0.05};
} gaussian_tuning;

std::vector<double> with_ridges(const Vec<double>& mean, Mat<double> scatter, const Reals& ridges) {
  std::vector<double> component(component_size(mean.size()));
  scatter.diagonal().array() += ridges;
  write_component(1, mean, scatter, component.data());
  return component;
}

}  // namespace

Points::Points(const Mat<double>& values)
    : variables_(values.rows()), values_(Mat<double>::Zero(padded(variables_), values.cols())) {
  for (Index j = 0; j < size(); ++j) {
    for (Index i = 0; i < variables_; ++i) {
      if (std::isnan(values(i, j))) {
        gaps_.push_back(i);
      } else {
        values_(i, j) = values(i, j);
      }
    }
    starts_.push_back(length(gaps_));
  }
}

Mat<double> Points::values() const {
  Mat<double> given = values_.topRows(variables_);
  for (Index j = 0; j < size(); ++j) {
    for (Index p = starts_[j]; p < starts_[j + 1]; ++p) given(gaps_[p], j) = kNaN;
  }
  return given;
}

double bounded_weight(const Conditioned& point) {
  return std::max(point.weight(), gaussian_tuning.least_point_weight());
}

GaussianFit::GaussianFit(const Points& points, Tails tails, Reals copies)
    : points_(&points),
      tails_(tails),
      copies_(copies.size() > 0 ? std::move(copies) : Reals::Ones(points.size())),
      completed_(Mat<double>::Zero(points.variables(), points.size())),
      weights_(Reals::Zero(points.size())),
      ridges_(Reals::Zero(points.variables())) {
  const Index k = points.variables();
  mean_.setZero(k);
  scatter_.setIdentity(k, k);
}

void GaussianFit::start_from(Vec<double> mean, Mat<double> scatter) {
  mean_ = std::move(mean);
  scatter_ = std::move(scatter);
}

void GaussianFit::resume(const double* component, double ridge) {
  const Index k = mean_.size();
  component_.assign(component, component + component_size(k));
  ridges_.setConstant(ridge);
  mean_ = Eigen::Map<const Vec<double>>(component + 1, k);
  Conditioned conditioned(k);
  for (Index j = 0; j < points_->size(); ++j) {
    conditioned.set(component, (*points_)[j]);
    completed_.col(j) = mean_ + Eigen::Map<const Vec<double>>(conditioned.deviation(), k);
    weights_[j] = weight_of(conditioned);
  }
  total_weight_ = (weights_ / copies_).sum();
}

void GaussianFit::set_ridges(Reals ridges) {
  ridges_ = std::move(ridges);
  component_ = with_ridges(mean_, scatter_, ridges_);
}

double GaussianFit::weight_of(const Conditioned& point) const {
  return tails_ == Tails::normal    ? 1
         : tails_ == Tails::bounded ? bounded_weight(point)
                                    : point.weight();
}

ComponentSums GaussianFit::expect(const Indices& chosen) {
  const Index k = mean_.size();
  Conditioned conditioned(k);
  ComponentSums sums(k, mean_.data(), length(chosen));
  Vec<double> moved(k);
  for (const Index j : chosen) {
    const Point point = (*points_)[j];
    conditioned.set(component_.data(), point);
    conditioned.find_spread();
    const double leverage = weights_[j] / total_weight_ * (1 + conditioned.distance());
    const double factor =
        1 / (1 - std::min(damping_ * gaussian_tuning.most_point_leverage(), leverage));
    moved = Eigen::Map<const Vec<double>>(point.values, k);
    for (Index a = 0; a < point.n_gaps; ++a) {
      const double before = completed_(point.gaps[a], j);
      moved[point.gaps[a]] = before + factor * (conditioned.mean(a) - before);
    }
    completed_.col(j) = moved;
    weights_[j] = weight_of(conditioned);
    sums.add(moved.data(), weights_[j], conditioned, 1 / copies_[j]);
  }
  sums.close();
  return sums;
}

// To divide by the weights and not by the points is quicker, and ends alike.
std::vector<double> GaussianFit::component_of(const ComponentSums& sums) const {
  return with_ridges(sums.mean(), sums.squares() / sums.weight(), ridges_);
}

double GaussianFit::maximize(const ComponentSums& sums) {
  Vec<double> mean = sums.mean();
  Mat<double> scatter = sums.squares() / (total_weight_ = sums.weight());
  const double change =
      std::max((mean - mean_).cwiseAbs().maxCoeff(), (scatter - scatter_).cwiseAbs().maxCoeff());
  // Like points that share a gap each go the whole way for all, and can swing ever further. Case: a
  // state that lacks its last 12 years of 31.
  if (change > std::max(1.0, std::exchange(last_change_, change))) damping_ /= 2;
  mean_ = std::move(mean);
  scatter_ = std::move(scatter);
  component_ = with_ridges(mean_, scatter_, ridges_);
  return change;
}

void GaussianFit::converge(const Indices& chosen, int most_steps,
                           const std::function<void()>& checkpoint) {
  double before = 0;
  for (int count = 0; count < most_steps; ++count) {
    checkpoint();
    const double moved = step(chosen);
    const double rate = moved < gaussian_tuning.slowest_rate() * before
                            ? moved / before
                            : gaussian_tuning.slowest_rate();
    if (moved * rate / (1 - rate) * std::sqrt(static_cast<double>(chosen.size())) <
        gaussian_tuning.tolerance())
      break;
    before = moved;
  }
}

// The sum over the variables of the logarithm of the squared error, so that no one variable
// decides.
double GaussianFit::error_on(const Points& whole, const Indices& chosen) const {
  Reals squares = Reals::Zero(mean_.size()), surplus = squares;
  for (const Index j : chosen) {
    const Point point = (*points_)[j], truth = whole[j];
    for (Index a = 0; a < point.n_gaps; ++a) {
      const Index i = point.gaps[a];
      if (std::binary_search(truth.gaps, truth.gaps + truth.n_gaps, i)) continue;
      squares[i] += square(completed_(i, j) - truth.values[i]);
      surplus[i] += square(truth.values[i]) - gaussian_tuning.least_shown_variance();
    }
  }
  return (surplus > 0).select((squares + kEpsilon).log(), 0).sum();
}

Index GaussianFit::choose_ridge(const Indices& chosen, const Indices& records,
                                const std::function<void()>& checkpoint) {
  const Points& whole = *points_;
  const Index most = std::max(gaussian_tuning.least_path_points(),
                              gaussian_tuning.path_points_per_variable() * whole.variables());
  const Indices on_path(chosen.begin(), chosen.begin() + std::min(most, length(chosen)));
  Mat<double> rest = whole.values();
  for (const Index j : on_path) {
    Random random(records[j]);
    for (double& x : rest.col(j))
      x = random.uniform() < gaussian_tuning.hidden_on_path() ? kNaN : x;
  }
  const Points blind(rest);
  GaussianFit trial = *this;
  trial.set_points(blind);
  std::optional<double> least;
  for (double ridge = gaussian_tuning.largest_ridge(); ridge > gaussian_tuning.smallest_ridge();
       ridge *= gaussian_tuning.ridge_ratio()) {
    checkpoint();
    trial.set_ridge(ridge);
    for (int count = 0; count < gaussian_tuning.steps_per_ridge(); ++count) trial.step(on_path);
    const double error = trial.error_on(whole, on_path);
    if (least && !(error < *least)) break;
    least = error;
    *this = trial;
  }
  set_points(whole);
  return length(on_path);
}

}  // namespace robustmc::detail
