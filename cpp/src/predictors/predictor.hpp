// The interface of everything that predicts a gap.
//
// A Predictor is a method: it learns from the training sample, and stores what it learnt in the
// Model, where it is saved with the rest. It offers one or more forecasts of each gap, such as the
// levels of a tree. It never decides how good they are: impute/rehearsal.hpp does.
//
//   for (const Predictor<S>* predictor : predictors<S>()) predictor->learn(context, sample, model);
//   auto forecaster = predictor->forecasters(model, used)();
//   forecaster->read(batch);
//   forecaster->open(j);
//   forecaster->mean(0, i);
#pragma once

#include <memory>

#include "predictors/kinds.hpp"
#include "predictors/subspace_fill.hpp"
#include "runtime/context.hpp"

namespace robustmc::detail {

/// The distribution of one real gap: its mean and variance on some scale.
struct Forecast {
  double mean = 0, variance = 0;
  Scale scale{};

  /// Half the distance between the points one deviation to either side, in working units.
  double half_width() const {
    const double deviation = std::sqrt(variance);
    return (scale.backward(mean + deviation) - scale.backward(mean - deviation)) / 2;
  }
};

class Stretch;

/// A block of columns, and the model's subspaces conditioned on it once someone asks for them.
template <class S>
class Batch {
 public:
  explicit Batch(const Model<S>& model) : scoring_{SubspaceFill<S>(model.judge)} {
    if (!model.fill.strength.empty()) full_rank_.emplace(Lazy{SubspaceFill<S>(model.fill)});
  }

  /// Variances and draws need `with_spread`. A rehearsal gives a trial for each column.
  void set(const Block<S>& block, bool with_spread, const Trial* trials = nullptr) {
    block_ = &block;
    trials_ = trials;
    with_spread_ = with_spread;
    scoring_.is_read = false;
    if (full_rank_) full_rank_->is_read = false;
  }
  const Block<S>& block() const { return *block_; }
  bool with_spread() const { return with_spread_; }
  const Trial* trials() const { return trials_; }

  SubspaceFill<S>& scoring() { return conditioned(scoring_); }
  SubspaceFill<S>& full_rank() { return conditioned(full_rank_ ? *full_rank_ : scoring_); }

  /// The same columns with their categories, as kinds.hpp describes. Empty if there are none.
  Mat<float> mixed;
  /// If the samples have an order: the numbers of the columns, and the stretch that they lie in.
  Indices columns;
  const Stretch* stretch = nullptr;

 private:
  struct Lazy {
    SubspaceFill<S> fill;
    bool is_read = false;
  };

  SubspaceFill<S>& conditioned(Lazy& lazy) {
    if (!std::exchange(lazy.is_read, true)) lazy.fill.read(*block_, with_spread_);
    return lazy.fill;
  }

  Lazy scoring_;
  std::optional<Lazy> full_rank_;
  const Block<S>* block_ = nullptr;
  const Trial* trials_ = nullptr;
  bool with_spread_ = false;
};

/// A learnt predictor at work, in working units. It holds scratch memory: one for each thread.
template <class S>
class Forecaster {
 public:
  virtual ~Forecaster() = default;

  virtual void read(Batch<S>& batch) = 0;
  /// Turns to column j of that batch.
  virtual void open(Index j) = 0;

  /// Of gap i of that column, by the predictor's forecast number `output`.
  virtual S mean(Index output, Index i) const = 0;
  virtual S median(Index output, Index i) const { return mean(output, i); }
  /// For complex numbers, only its variance has a meaning.
  virtual Forecast forecast(Index output, Index i) const = 0;
  /// Of the levels of a category. Only the forecasts among `category_outputs` are asked.
  virtual void chances(Index /*output*/, Index /*i*/, Eigen::Map<Reals> /*out*/) const {}
  /// Draws all the numbers among the column's gaps together, into `out`. `number` picks the model's
  /// parameters for this draw, and is the same for every column of it.
  virtual void draw(Index output, std::uint64_t number, Random& random, S* out) = 0;
};

template <class S>
using ForecasterFactory = std::function<std::unique_ptr<Forecaster<S>>()>;

template <class S>
class Predictor {
 public:
  virtual ~Predictor() = default;

  /// The model's filling has its schema, and the statistics of each feature. To learn again, with
  /// some cells hidden, must give the same outputs.
  virtual void learn(Context& context, const TrainingSample<S>& sample, Model<S>& model) const = 0;

  /// One flag for each of its forecasts: false where that has nothing to add in this model.
  virtual Flags outputs(const Model<S>& model) const = 0;

  /// Those of them that also give the chances of categories.
  virtual Flags category_outputs(const Model<S>& model) const {
    return Flags::Zero(outputs(model).size());
  }

  /// Only the forecasts that are `used` may be asked for. The model must outlive them.
  virtual ForecasterFactory<S> forecasters(const Model<S>& model, const Flags& used) const = 0;

  /// Forecasters for the columns of `blind`, which know nothing of the cells that it hides.
  /// This default suits a predictor that asks only what it learnt without a trial's record. In
  /// time order that is not enough: the steps beside a hidden one would give it away.
  virtual ForecasterFactory<S> rehearsers(Context& context, const Model<S>& model,
                                          const TrainingSample<S>& /*whole*/,
                                          const TrainingSample<S>& blind) const {
    const Flags offered = outputs(model);
    if (!model.filler.sequence.in_time) return forecasters(model, offered);
    const auto relearnt = std::make_shared<Model<S>>(model);
    learn(context, blind, *relearnt);
    return [relearnt, make = forecasters(*relearnt, offered)] { return make(); };
  }

  /// Drops from the model what the forecasts that are `used` do not need.
  virtual void trim(Model<S>& /*model*/, const Flags& /*used*/) const {}

  /// Whether the sizes and links of what it stored agree, so that reading them is safe.
  virtual bool is_sound(const Model<S>& /*model*/) const { return true; }
};

template <class S>
const Predictor<S>& center_predictor();
template <class S>
const Predictor<S>& subspace_predictor();
template <class S>
const Predictor<S>& mixture_predictor();
template <class S>
const Predictor<S>& covariance_predictor();
template <class S>
const Predictor<S>& regression_predictor();
template <class S>
const Predictor<S>& class_predictor();
template <class S>
const Predictor<S>& order_predictor();

/// In the order of their forecasts' weights in a saved fit: a new one goes last.
template <class S>
std::vector<const Predictor<S>*> predictors() {
  return {&center_predictor<S>(),     &subspace_predictor<S>(),   &mixture_predictor<S>(),
          &covariance_predictor<S>(), &regression_predictor<S>(), &class_predictor<S>(),
          &order_predictor<S>()};
}

/// Places among all the forecasts, of those that every model has.
constexpr Index kMeanForecast = 0, kMedianForecast = 1, kFullRankForecast = 3;

/// Writes the numbers of column j, with NaN in the gaps.
template <class S>
void read_numbers(const Block<S>& block, Index j, const Numbers& numbers, double* out) {
  std::fill_n(out, numbers.size(), kNaN);
  block.column(j).for_each_observed(
      [&](Index i, S x) { out[numbers.place_of[i]] = real(x) * block.gain[j]; });
}

/// Whether a scatter matrix over the features can be learnt. With less than a fifth of the cells
/// observed, it has too few pairs to go by.
template <class S>
bool suits_full_scatter(const Model<S>& model, const TrainingSample<S>& sample) {
  constexpr double kLeastObservedShare = 0.2;
  return !kIsComplex<S> && !model.filler.subspace_only && sample.n_numbers() > 1 &&
         sample.observed_share() >= kLeastObservedShare;
}

}  // namespace robustmc::detail
