#include "across/across.hpp"

#include "across/tier.hpp"
#include "linalg/decompositions.hpp"
#include "linalg/products.hpp"
#include "linalg/statistics.hpp"
#include "runtime/memory.hpp"
#include "runtime/tunable.hpp"
#include "stats/feature_runs.hpp"

namespace robustmc::detail {
namespace across {
namespace {

const struct AcrossTuning {
  // The first tier has this many features for each sample, and each further one so many times more.
  // With a single tier, the escalator video is filled 5% worse.
  Tunable<Index> first_tier{"across.first_tier", 6};
  Tunable<Index> tier_growth{"across.tier_growth", 3};
  // A tier learns from this many features for each sample, or with noise, where each costs more,
  // from the second.
  Tunable<Index> teachers{"across.teachers", 16};
  Tunable<Index> noisy_teachers{"across.noisy_teachers", 5};
  // Each tier starts from the one before and takes so many steps, and then all take the second
  // together, if they share a noise.
  Tunable<int> first_steps{"across.first_steps", 3};
  Tunable<int> joint_steps{"across.joint_steps", 3};
  // T is drawn towards what the other samples leave of each, as by this many features for each
  // sample. Case: 500 genes in 189 tissues.
  Tunable<double> prior{"across.prior", 2};
  // The noise starts at this share of the weakest tier.
  Tunable<double> first_noise{"across.first_noise", 0.4};
} across_tuning;

// A run has at most so many samples, or the second with noise, which makes every system larger.
constexpr Index kWidestRun = 256, kWidestNoisyRun = 96, kNarrowestRun = 16;
// A tier has, and learns from, at least so many features if there are.
constexpr Index kLeastTier = 256;
constexpr Index kFeaturesPerTask = 64, kMostTierParts = 8;
// Beside T's mean variance: the variance of an offset, and what keeps copies from being singular.
constexpr double kOffsetVariance = 1e3, kLeastRidge = 1e-9;
// The tiers whose misses are found: the weaker ones are mostly noise.
constexpr Index kTellingTiers = 2;
// A feature with less is in no tier.
constexpr double kLeastEnergy = kEpsilon * kEpsilon * kEpsilon * kEpsilon;

// One run of samples.
template <class S>
class Run {
 public:
  // It learns the `tiers`, unless they are given and hold all its features.
  Run(ThreadPool& pool, MatIn<S> values, double unit, const AcrossOptions& options,
      std::vector<Tier<S>>& tiers)
      : pool_(pool),
        values_(values),
        options_(options),
        n_(values.rows()),
        unit_(unit),
        shrink_(1 / unit),
        means_(Vec<S>::Zero(values.cols())),
        energies_(Reals::Zero(values.cols())),
        tiers_(tiers),
        conditioners_(pool.size()) {
    describe_features();
    Index sorted = 0;
    for (const Tier<S>& tier : tiers_) sorted += length(tier.features);
    if (sorted > 0 && sorted == (energies_ > kLeastEnergy).count()) return;
    tiers_.clear();
    sort_into_tiers();
    if (tiers_.empty()) return;
    if (options.has_noise) {
      noise_variance_ =
          across_tuning.first_noise * median(to_vector(Reals(energies_(tiers_.back().features))));
    }
    learn();
  }

  double noise_variance() const { return noise_variance_; }

  // Writes `count` of its samples, from `first` on, to the estimate's rows from `row` on.
  void estimate(Index first, Index count, Index row, AcrossEstimate<S>& out) {
    if (options_.has_offsets)
      out.means.middleRows(row, count).rowwise() = unit_ * means_.transpose();
    for (Index t = 0; t < length(tiers_); ++t) {
      const Tier<S>& tier = tiers_[t];
      Indices wanted;
      for (const Index i : tier.features) {
        if (options_.wanted.size() == 0 || options_.wanted[i]) wanted.push_back(i);
      }
      pool_.for_each(divide_up(length(wanted), kFeaturesPerTask), [&](Index task, int worker) {
        const Indices some = part(wanted, task);
        Reals scales = first_scales(tier, some);
        Mat<double> variances = Mat<double>::Zero(n_, length(some));
        Mat<double> misses = Mat<double>::Constant(n_, length(some), kNaN);
        const bool with_misses = options_.with_misses && t < kTellingTiers;
        Mat<S> x = read(some);
        conditioners_[worker].condition(tier, noise_variance_, options_.has_offsets, x,
                                        scales.data(),
                                        {nullptr, options_.with_variances ? &variances : nullptr,
                                         with_misses ? &misses : nullptr});
        for (Index f = 0; f < length(some); ++f) {
          out.means.col(some[f]).segment(row, count) += unit_ * x.col(f).segment(first, count);
          if (options_.with_variances) {
            out.deviations.col(some[f]).segment(row, count) =
                variances.col(f).segment(first, count).cwiseSqrt().template cast<float>();
          }
          if (with_misses) {
            out.misses.col(some[f]).segment(row, count) =
                (misses.col(f).segment(first, count) / energies_[some[f]]).template cast<float>();
          }
        }
      });
    }
  }

 private:
  static Indices part(const Indices& all, Index task) {
    return {all.begin() + task * kFeaturesPerTask,
            all.begin() + std::min(length(all), (task + 1) * kFeaturesPerTask)};
  }

  // In working units, less the offsets, with NaN in the real part of a gap.
  Mat<S> read(const Indices& features) const {
    return Mat<S>::NullaryExpr(n_, length(features), [&](Index j, Index f) {
      const S x = values_(j, features[f]);
      return is_missing(x) ? S(kNaN)
                           : x * shrink_ - (options_.has_offsets ? means_[features[f]] : S(0));
    });
  }

  void describe_features() {
    const Index m = values_.cols();
    pool_.for_each(divide_up(m, kFeaturesPerTask), [&](Index task, int) {
      for (Index i = task * kFeaturesPerTask; i < std::min(m, (task + 1) * kFeaturesPerTask); ++i) {
        S sum = 0;
        double count = 0, squares = 0;
        for (const S x : values_.col(i)) {
          if (!is_missing(x)) sum += x * shrink_, count += 1;
        }
        if (count == 0) continue;
        means_[i] = sum / count;
        for (const S x : values_.col(i)) {
          if (!is_missing(x))
            squares += abs2(x * shrink_ - (options_.has_offsets ? means_[i] : S(0)));
        }
        // What rounding leaves of a constant is no variation.
        if (squares > count * square(16 * kEpsilon) * abs2(means_[i]))
          energies_[i] = squares / count;
      }
    });
  }

  void sort_into_tiers() {
    std::vector<std::pair<double, Index>> sorted;
    for (Index i = 0; i < energies_.size(); ++i) {
      if (energies_[i] > kLeastEnergy) sorted.emplace_back(-energies_[i], i);
    }
    std::sort(sorted.begin(), sorted.end());
    Index size = std::max(kLeastTier, across_tuning.first_tier * n_);
    for (Index first = 0; first < length(sorted);
         first += size, size *= across_tuning.tier_growth) {
      if (first + 2 * size > length(sorted)) size = length(sorted) - first;
      Tier<S>& tier = tiers_.emplace_back();
      for (Index p = first; p < first + size; ++p) tier.features.push_back(sorted[p].second);
      const Index count = std::min(
          size, std::max(kLeastTier, n_ * (options_.has_noise ? across_tuning.noisy_teachers
                                                              : across_tuning.teachers)));
      for (Index p = 0; p < count; ++p) tier.teachers.push_back(tier.features[p * size / count]);
      tier.features = sorted_set(std::move(tier.features));  // as they lie in memory
    }
  }

  Reals first_scales(const Tier<S>& tier, const Indices& features) const {
    const Reals energies = energies_(features);
    return (energies - noise_variance_).max(0.1 * energies) / tier.mean_variance;
  }

  // Sets the scatter and the precision. The first loses its part along a constant, with offsets.
  void set_scatter(Tier<S>& tier, Mat<S> scatter) const {
    if (options_.has_offsets) {
      scatter.colwise() -= scatter.rowwise().mean().eval();
      scatter.rowwise() -= scatter.colwise().mean().eval();
    }
    tier.mean_variance = scatter.diagonal().real().mean();
    if (tier.precision.size() > 0 && !options_.has_noise) {
      const double prior = across_tuning.prior * static_cast<double>(n_);
      const double share = prior / (prior + static_cast<double>(length(tier.teachers)));
      scatter *= 1 - share;
      scatter.diagonal() += share * tier.precision.diagonal().real().cwiseInverse();
    }
    scatter.diagonal().array() += kLeastRidge * tier.mean_variance;
    if (options_.has_offsets) scatter.array() += kOffsetVariance * tier.mean_variance;
    tier.scatter = (scatter + scatter.adjoint()) / 2;
    if (!options_.has_noise) tier.precision = semidefinite_inverse<S>(tier.scatter);
  }

  // From its teachers, with each gap at its feature's mean.
  Mat<S> first_scatter(const Tier<S>& tier) const {
    Mat<S> x = read(tier.teachers);
    for (Index f = 0; f < x.cols(); ++f) {
      const Index i = tier.teachers[f];
      const S mean = options_.has_offsets ? S(0) : means_[i];
      x.col(f) = x.col(f).array().real().isNaN().select(mean, x.col(f)) / std::sqrt(energies_[i]);
    }
    Mat<S> scatter =
        product<S>(pool_, x, x, Product::adjoint_right) / static_cast<double>(x.cols());
    // EM cannot enter a direction that it starts without.
    scatter.diagonal().array() += 0.01 * scatter.diagonal().real().mean();
    return scatter;
  }

  TierSums<S> step(Tier<S>& tier) {
    TierSums<S> total(n_);
    std::vector<TierSums<S>> partial(pool_.size(), total);
    tier.typical_scale = std::exp(tier.scales.log().mean());
    // A partial sum has the square of the samples to clear and merge, so it takes several tasks.
    const Index tasks = divide_up(length(tier.teachers), kFeaturesPerTask);
    const Index parts = std::min(tasks, kMostTierParts);
    pool_.reduce(
        parts,
        [&](Index number, int worker) {
          partial[worker] = TierSums<S>(n_);
          for (Index task = number; task < tasks; task += parts) {
            pool_.checkpoint(worker);
            Mat<S> x = read(part(tier.teachers, task));
            conditioners_[worker].condition(tier, noise_variance_, options_.has_offsets, x,
                                            &tier.scales[task * kFeaturesPerTask],
                                            {&partial[worker]});
          }
        },
        [&](Index, int worker) { total += partial[worker]; });
    Mat<S> sum = total.moment + Mat<S>(total.of_gaps.template selfadjointView<Eigen::Lower>());
    if (total.by_scatter > 0) {
      const Mat<S> inverses = total.inverses.template selfadjointView<Eigen::Lower>();
      sum += total.by_scatter * tier.scatter -
             product<S>(tier.scatter, product<S>(inverses, tier.scatter));
    }
    set_scatter(tier, sum / static_cast<double>(length(tier.teachers)));
    return total;
  }

  void learn() {
    for (int round = 0; round <= (options_.has_noise ? across_tuning.joint_steps() : 0); ++round) {
      double squares = 0, dof = 0;
      for (Index t = 0; t < length(tiers_); ++t) {
        Tier<S>& tier = tiers_[t];
        if (round == 0) {
          set_scatter(tier, t == 0 ? first_scatter(tier) : tiers_[t - 1].scatter);
          tier.scales = first_scales(tier, tier.teachers);
          for (int count = 1; count < across_tuning.first_steps; ++count) step(tier);
        }
        const TierSums<S> sums = step(tier);
        const double weight =
            static_cast<double>(length(tier.features)) / static_cast<double>(length(tier.teachers));
        squares += weight * sums.noise_squares;
        dof += weight * sums.noise_dof;
      }
      // The residuals over their degrees of freedom, which is far quicker than EM.
      if (options_.has_noise && squares > 0) noise_variance_ = squares / dof;
    }
  }

  ThreadPool& pool_;
  Eigen::Ref<const Mat<S>> values_;
  const AcrossOptions& options_;
  Index n_;
  double unit_, shrink_, noise_variance_ = 0;
  Vec<S> means_;
  Reals energies_;  // the mean square of each feature, about its offset
  std::vector<Tier<S>>& tiers_;
  std::vector<Conditioner<S>> conditioners_;
};

// A run's scatter is learnt from the features, so it has at most half as many samples.
FeatureRuns runs_of_samples(Index samples, Index features, bool has_noise) {
  const Index widest = has_noise ? kWidestNoisyRun : kWidestRun;
  const Index width = std::clamp(features / 2, kNarrowestRun, widest);
  return samples <= width ? FeatureRuns{samples, samples} : FeatureRuns{samples, width, width / 8};
}

}  // namespace
}  // namespace across

template <class S>
AcrossEstimate<S> estimate_across(ThreadPool& pool, const Mat<S>& values,
                                  const AcrossOptions& options, AcrossTiers<S>* tiers) {
  const Index n = values.rows(), m = values.cols();
  require_room(bytes_of<S>(n, m) + bytes_of<float>(n, m), "an estimate of ", m, " x ", n, " cells");
  AcrossEstimate<S> out;
  out.means.setZero(n, m);
  if (options.with_variances) out.deviations.setZero(n, m);
  if (options.with_misses) out.misses.setConstant(n, m, static_cast<float>(kNaN));
  const double largest = largest_part(values);
  if (largest == 0) return out;
  out.unit = std::ldexp(1.0, std::ilogb(std::max(largest, 0x1p-1000)));
  const FeatureRuns runs = across::runs_of_samples(n, m, options.has_noise);
  if (tiers && tiers->unit != out.unit) *tiers = {decltype(tiers->by_run)(runs.count()), out.unit};
  double variances = 0;
  for (Index number = 0; number < runs.count(); ++number) {
    const Index first = runs.first(number), row = number * runs.stride();
    std::vector<across::Tier<S>> unkept;
    across::Run<S> run(pool, values.middleRows(first, runs.width), out.unit, options,
                       tiers ? tiers->by_run[number] : unkept);
    run.estimate(row - first, std::min(runs.stride(), n - row), row, out);
    variances += run.noise_variance();
  }
  out.noise = out.unit * std::sqrt(variances / static_cast<double>(runs.count()));
  return out;
}

#define INSTANTIATE(S)                                                                            \
  template AcrossEstimate<S> estimate_across<S>(ThreadPool&, const Mat<S>&, const AcrossOptions&, \
                                                AcrossTiers<S>*);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
