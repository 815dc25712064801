// The predictor for many features: the model of across/across.hpp, in which a gap follows from the
// same feature in the other samples. Without it, the fills of the escalator video are a fifth worse
// than those of its transpose.
//
// It needs all the samples, so once it has earned weight it finds its forecasts and keeps them. It
// knows a sample again by its entries, and has nothing to say of a new one.
#include "across/across.hpp"

#include <cstring>
#include <unordered_map>

#include "across/tier.hpp"
#include "predictors/predictor.hpp"

namespace robustmc::detail {
namespace {

// Below this share observed, coefficients are better served with their noise apart.
constexpr double kMostSeparatedShare = 0.5;
// What was learnt with no more than this share of the cells hidden is as good as from them all.
constexpr double kSlightlyBlind = 0.02;
// The samples that share a line of the cache.
constexpr Index kSamplesPerTask = 8;

template <class S>
Index key_of(const MaskedVector<S>& column) {
  std::uint64_t hash = 0;
  column.for_each_observed([&](Index i, S x) {
    const double parts[] = {real(x) + 0.0, std::imag(x) + 0.0};  // -0 is 0
    std::uint64_t bits[2];
    std::memcpy(bits, parts, sizeof bits);
    hash = scrambled(hash + scrambled(bits[0] + i) + bits[1]);
  });
  return static_cast<Index>(hash >> 1);
}

// The forecasts of each sample's gaps, in the order of their features.
template <class S>
struct GapForecasts {
  Indices keys, starts{0};
  std::vector<S> means;
  std::vector<float> deviations;  // over `unit`
  double unit = 1;
};

// Its samples are the training set's, in that order.
template <class S>
GapForecasts<S> forecast_gaps(ThreadPool& pool, const DataModel<S>& model,
                              const TrainingSet<S>& training, AcrossTiers<S>& tiers) {
  const Index m = training.rows, n = training.cols();
  // The samples return to the caller's order, in which neighbours may be alike.
  const Indices sorted = sorted_set(training.numbers);
  const auto row_of = [&](Index j) {
    return std::lower_bound(sorted.begin(), sorted.end(), training.numbers[j]) - sorted.begin();
  };
  GapForecasts<S> result;
  result.keys.resize(n);
  result.starts.resize(n + 1);
  training.columns(pool).for_each([&](const Block<S>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      result.keys[first + j] = key_of(block.column(j));
      result.starts[first + j + 1] = m - block.column(j).observed();
    }
  });
  std::partial_sum(result.starts.begin(), result.starts.end(), result.starts.begin());
  Indices sample_of(n);
  for (Index j = 0; j < n; ++j) sample_of[row_of(j)] = j;
  // Calls visit(row, its sample), for neighbouring rows on the same thread.
  const auto for_each_row = [&](auto visit) {
    pool.for_each(divide_up(n, kSamplesPerTask), [&](Index task, int) {
      for (Index row = task * kSamplesPerTask; row < std::min(n, (task + 1) * kSamplesPerTask);
           ++row)
        visit(row, sample_of[row]);
    });
  };
  Mat<S> values = Mat<S>::Constant(n, m, kNaN);
  for_each_row([&](Index row, Index j) {
    for (Index p = training.starts[j]; p < training.starts[j + 1]; ++p)
      values(row, training.features[p]) = training.values[p];
  });
  values(Eigen::placeholders::all, training.categories).setConstant(kNaN);
  AcrossOptions options;
  options.has_offsets = !kIsComplex<S> && !model.in_basis;
  options.has_noise = !options.has_offsets && training.observed_share() < kMostSeparatedShare;
  options.with_variances = true;
  // A rehearsal asks only for features that have hidden cells.
  for (Index p = 0; p < length(training.values); ++p) {
    if (!is_missing(training.values[p])) continue;
    if (options.wanted.size() == 0) options.wanted.setZero(m);
    options.wanted[training.features[p]] = true;
  }
  const AcrossEstimate<S> estimate =
      estimate_across(pool, values, options, options.has_noise ? nullptr : &tiers);
  result.unit = estimate.unit;
  result.means.resize(result.starts.back());
  result.deviations.resize(result.starts.back());
  for_each_row([&](Index row, Index j) {
    for (Index i = 0, place = result.starts[j]; i < m; ++i) {
      if (!is_missing(values(row, i))) continue;
      result.means[place] = estimate.means(row, i);
      result.deviations[place++] = static_cast<float>(
          std::sqrt(square(estimate.deviations(row, i)) + square(estimate.noise / estimate.unit)));
    }
  });
  return result;
}

template <class S>
class AcrossForecaster : public Forecaster<S> {
 public:
  explicit AcrossForecaster(std::shared_ptr<const GapForecasts<S>> gaps) : gaps_(std::move(gaps)) {
    for (Index j = 0; j < length(gaps_->keys); ++j) samples_.emplace(gaps_->keys[j], j);
  }

  void read(Batch<S>& batch) override { batch_ = &batch; }

  void open(Index j) override {
    const Block<S>& block = batch_->block();
    const auto found = samples_.find(key_of(block.column(j)));
    const Index sample = found == samples_.end() ? -1 : found->second;
    batch_->is_own_sample = sample >= 0 && gaps_->starts[sample + 1] - gaps_->starts[sample] ==
                                               block.rows - block.column(j).observed();
    if (!batch_->is_own_sample) return;
    places_.assign(block.rows, 0);
    block.column(j).for_each_observed([&](Index i, S) { places_[i] = -1; });
    Index next = gaps_->starts[sample];
    for (Index& place : places_) place = place < 0 ? place : next++;
  }

  S mean(Index, Index i) const override {
    return batch_->is_own_sample && places_[i] >= 0 ? gaps_->means[places_[i]] : S(0);
  }
  Forecast forecast(Index output, Index i) const override {
    if (!batch_->is_own_sample || places_[i] < 0) return {};
    return {real(mean(output, i)), square(gaps_->unit * gaps_->deviations[places_[i]])};
  }
  // Its gaps would not agree with each other, so no rule for draws chooses it.
  void draw(Index, std::uint64_t, Random&, S*) override {
    refuse("the model across samples makes no draws");
  }

 private:
  std::shared_ptr<const GapForecasts<S>> gaps_;
  std::unordered_map<Index, Index> samples_;
  Batch<S>* batch_ = nullptr;
  Indices places_;
};

template <class S>
class AcrossPredictor : public Predictor<S> {
 public:
  // Until it is finished, it has one sample that matches none.
  void learn(Context&, const DataModel<S>&, const TrainingSet<S>& training) override {
    if (!training.numbers.empty())
      gaps_ = std::make_shared<GapForecasts<S>>(GapForecasts<S>{{0}, {0, 0}, {}, {}, 1});
  }

  void archive(const Archive& own, const DataModel<S>&) override {
    if (own.is_reading()) gaps_ = std::make_shared<GapForecasts<S>>();
    own("keys", gaps_->keys);
    own("starts", gaps_->starts);
    own.finite("means", gaps_->means);
    own.finite("deviations", gaps_->deviations);
    own("unit", gaps_->unit);
    own.require(are_starts(gaps_->starts, length(gaps_->keys), length(gaps_->means)) &&
                gaps_->deviations.size() == gaps_->means.size());
  }

  std::vector<Output> outputs(const DataModel<S>&) const override {
    if (gaps_->keys.empty()) return {};
    return {{"covariance", false, false, Evidence::other_samples}};
  }

  ForecasterFactory<S> forecasters(const DataModel<S>&, const Flags&) const override {
    return factory(gaps_);
  }

  ForecasterFactory<S> rehearsers(Context& context, const DataModel<S>& model, const Flags&,
                                  const TrainingSet<S>&,
                                  const TrainingSet<S>& blind) const override {
    rehearsed_ = {};
    const auto gaps =
        std::make_shared<GapForecasts<S>>(forecast_gaps(context.pool, model, blind, rehearsed_));
    const auto hidden =
        std::count_if(blind.values.begin(), blind.values.end(), [](S x) { return is_missing(x); });
    if (static_cast<double>(hidden) > kSlightlyBlind * static_cast<double>(blind.values.size()))
      rehearsed_ = {};
    return factory(gaps);
  }

  void finish(Context& context, const DataModel<S>& model, const TrainingSet<S>& training,
              const Flags& used) override {
    AcrossTiers<S> tiers = std::exchange(rehearsed_, {});
    if (used.any())
      gaps_ =
          std::make_shared<GapForecasts<S>>(forecast_gaps(context.pool, model, training, tiers));
  }

 private:
  static ForecasterFactory<S> factory(std::shared_ptr<const GapForecasts<S>> gaps) {
    return [gaps] { return std::make_unique<AcrossForecaster<S>>(gaps); };
  }

  mutable AcrossTiers<S> rehearsed_;  // kept from the last round, if they can serve
  std::shared_ptr<GapForecasts<S>> gaps_ = std::make_shared<GapForecasts<S>>();
};

}  // namespace

ROBUSTMC_DEFINE_PREDICTOR(across, AcrossPredictor)

}  // namespace robustmc::detail
