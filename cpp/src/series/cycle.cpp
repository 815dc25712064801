#include "series/cycle.hpp"

#include "linalg/products.hpp"
#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct CycleTuning {
  // A spread needs so many seasons, and the season scales it if its deciles differ by this factor.
  Tunable<double> least_repeats{"cycle.least_repeats", 8};
  Tunable<double> scaling_ratio{"cycle.scaling_ratio", 4};
  // Of the root mean square of the spreads. Case: the night of a solar log.
  Tunable<double> quiet_share{"cycle.quiet_share", 0.05};
  // A feature's spreads count only if those of the two halves of the series have this correlation.
  // Case: hours at which it happened never to rain.
  Tunable<double> least_agreement{"cycle.least_agreement", 0.7};
} cycle_tuning;

// A search over the phases of a longer season would cost too much.
constexpr Index kLongestMatched = 2200;
// A phase is matched in so many features at most.
constexpr Index kMatchedFeatures = 24;

Index phase_at(double time, Index period) {
  const double phase = std::fmod(std::round(time), static_cast<double>(period));
  return static_cast<Index>(phase) + (phase < 0 ? period : 0);
}

// The sums of some steps, by their phases.
struct Folded {
  Folded(const Series& series, const Mat<double>& x, Index period, Index first, Index end)
      : counts(Eigen::ArrayXXd::Zero(x.rows(), period)), sums(counts), squares(counts) {
    for (Index t = first; t < end; ++t) {
      const auto is_gap = x.col(t).array().isNaN();
      counts.col(series.phases[t]) += (!is_gap).cast<double>();
      sums.col(series.phases[t]) += is_gap.select(0, x.col(t).array());
      squares.col(series.phases[t]) += is_gap.select(0, x.col(t).array().square());
    }
  }

  Eigen::ArrayXXd counts, sums, squares;
};

// A phase that was never seen is like all the others together.
Cycle cycle_of(const Folded& folded) {
  const Index period = folded.counts.cols();
  const Reals total = folded.counts.rowwise().sum().max(1);
  const Eigen::ArrayXXd means =
      (folded.counts > 0)
          .select(folded.sums / folded.counts,
                  (folded.sums.rowwise().sum() / total).replicate(1, period));
  const Eigen::ArrayXXd scatter = (folded.squares - means * folded.sums).max(0);
  const Eigen::ArrayXXd variances =
      (folded.counts > 2)
          .select(scatter / (folded.counts - 1),
                  (scatter.rowwise().sum() / total).replicate(1, period));
  return {to_matrix(Mat<double>(means)), to_matrix(Mat<double>(variances.sqrt()))};
}

// The shift of a group's phases with the least squared error, given an offset for each feature.
Index best_shift(const Folded& folded, const Mat<double>& means) {
  const Index period = means.cols();
  Indices seen;
  for (Index phase = 0; phase < period; ++phase) {
    if (folded.counts.col(phase).any()) seen.push_back(phase);
  }
  const Reals total = folded.counts.rowwise().sum(), sum = folded.sums.rowwise().sum();
  Reals errors(period), of_means(means.rows());
  for (Index shift = 0; shift < period; ++shift) {
    double error = folded.squares.sum();
    of_means.setZero();
    for (const Index phase : seen) {
      const auto mean = means.col((phase + shift) % period).array();
      error += (mean * (mean * folded.counts.col(phase) - 2 * folded.sums.col(phase))).sum();
      of_means += mean * folded.counts.col(phase);
    }
    errors[shift] = error - ((sum - of_means).square() / total.max(1)).sum();
  }
  Index best = 0;
  const double least = errors.minCoeff(&best), dof = (total - 1).max(0).sum();
  // Twice the log likelihood ratio must pay for the choice among the phases.
  return dof * (errors[0] - least) > 2 * std::log(static_cast<double>(period)) * least + kEpsilon
             ? best
             : 0;
}

}  // namespace

bool Cycle::scales() const {
  for (Index i = 0; i < spreads.rows && repeats >= cycle_tuning.least_repeats; ++i) {
    const std::vector<double> own = to_vector(Reals(as_eigen(spreads).row(i)));
    if (quantile(own, 0.9) > cycle_tuning.scaling_ratio * quantile(own, 0.1)) return true;
  }
  return false;
}

Eigen::ArrayXX<bool> Cycle::quiet() const {
  const Eigen::ArrayXXd all = as_eigen(spreads);
  return all <=
         (cycle_tuning.quiet_share() * all.square().rowwise().mean().sqrt()).replicate(1, period());
}

void Cycle::archive(const Archive& own, Index features) {
  own.finite("means", means);
  own.finite("spreads", spreads);
  own.finite("repeats", repeats);
  own.require(period() == 0 ||
              (has_shape(means, features, period()) && has_shape(spreads, features, period())));
}

void find_phases(Series& series, const Mat<double>& x, const Cycle& cycle) {
  const Index period = cycle.period();
  if (period == 0) return;
  series.phases.clear();
  for (const double time : series.times) series.phases.push_back(phase_at(time, period));
  if (period > kLongestMatched) return;
  Indices features(std::min(x.rows(), kMatchedFeatures));
  for (Index k = 0; k < length(features); ++k) features[k] = k * x.rows() / length(features);
  const Mat<double> some = x(features, Eigen::placeholders::all),
                    means = as_eigen(cycle.means)(features, Eigen::placeholders::all);
  for (Index g = 0; g < series.groups(); ++g) {
    const Index first = series.starts[g], end = series.starts[g + 1];
    const Index shift = best_shift(Folded(series, some, period, first, end), means);
    for (Index t = first; t < end; ++t) series.phases[t] = (series.phases[t] + shift) % period;
  }
}

// The other groups are matched to the longest.
Cycle learn_cycle(Series& series, const Mat<double>& x, Index period) {
  Index first = 0, end = 0;
  for (Index g = 0; g < series.groups(); ++g) {
    if (series.starts[g + 1] - series.starts[g] > end - first)
      std::tie(first, end) = std::pair(series.starts[g], series.starts[g + 1]);
  }
  if (end - first < 2 * period) return {};
  series.phases.clear();
  for (const double time : series.times) series.phases.push_back(phase_at(time, period));
  if (series.groups() > 1) find_phases(series, x, cycle_of(Folded(series, x, period, first, end)));
  Cycle cycle = cycle_of(Folded(series, x, period, 0, series.steps()));
  const auto spreads_of = [&](Index from, Index to) -> Eigen::ArrayXXd {
    const Cycle half = cycle_of(Folded(series, x, period, from, to));
    return as_eigen(half.spreads).colwise() - as_eigen(half.spreads).rowwise().mean();
  };
  const Eigen::ArrayXXd early = spreads_of(0, series.steps() / 2),
                        late = spreads_of(series.steps() / 2, series.steps());
  for (Index i = 0; i < x.rows(); ++i) {
    auto spreads = as_eigen(cycle.spreads).row(i);
    if ((early.row(i) * late.row(i)).sum() <=
        cycle_tuning.least_agreement * early.row(i).matrix().norm() * late.row(i).matrix().norm())
      spreads.setConstant(spreads.norm() / std::sqrt(static_cast<double>(period)));
  }
  cycle.repeats = static_cast<double>(end - first) / static_cast<double>(period);
  return cycle;
}

}  // namespace robustmc::detail
