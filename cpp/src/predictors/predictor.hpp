// The interface of everything that predicts a gap.
//
// A Predictor learns from the training set, and owns, checks and stores what it learnt. It offers
// one or more forecasts of each gap, each under a name. It never decides how good they are:
// impute/rehearsal.hpp does. registry.hpp lists them.
//
//   predictor->learn(context, model, training);
//   auto forecaster = predictor->forecasters(model, used)();
//   forecaster->read(batch);
//   forecaster->open(j);
//   forecaster->mean(0, i);
#pragma once

#include <memory>

#include "detect/subspace_model.hpp"
#include "predictors/mixed_samples.hpp"
#include "predictors/subspace_posterior.hpp"
#include "runtime/context.hpp"

namespace robustmc::detail {

/// What is known of the data before any predictor learns. They may all read it.
template <class S>
struct DataModel : SubspaceModel<S> {
  /// The bounds on fills, in the input's units: empty, or one for each feature. NaN sets none.
  std::vector<double> min_value, max_value;
  Ordering ordering;
  Schema<S> schema;
  bool subspace_only = false;  ///< The data is exact, or its rank was given.
};

/// Of feature i, among none, one for all features, or one for each. NaN if it has none.
inline double bound_of(const std::vector<double>& bounds, Index i) {
  return bounds.empty() ? kNaN : bounds[bounds.size() == 1 ? 0 : i];
}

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
  explicit Batch(const DataModel<S>& model) : scoring_{SubspacePosterior<S>(model.scoring)} {
    if (!model.full_rank.strength.empty())
      full_rank_.emplace(Lazy{SubspacePosterior<S>(model.full_rank)});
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

  SubspacePosterior<S>& scoring() { return conditioned(scoring_); }
  SubspacePosterior<S>& full_rank() { return conditioned(full_rank_ ? *full_rank_ : scoring_); }

  /// The same columns with their categories, as mixed_samples.hpp describes. Empty if there are
  /// none.
  Mat<float> mixed;
  /// If the samples have an order: the numbers of the columns, and the stretch that they lie in.
  Indices columns;
  const Stretch* stretch = nullptr;
  /// Whether the open column is a fitted one. A forecaster that goes by the other samples sets it.
  bool is_own_sample = false;

 private:
  struct Lazy {
    SubspacePosterior<S> posterior;
    bool is_read = false;
  };

  SubspacePosterior<S>& conditioned(Lazy& lazy) {
    if (!std::exchange(lazy.is_read, true)) lazy.posterior.read(*block_, with_spread_);
    return lazy.posterior;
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
  /// Of the levels of a category. Only an output that `gives_chances` is asked.
  virtual void chances(Index /*output*/, Index /*i*/, Eigen::Map<Reals> /*out*/) const {}
  /// Draws all the numbers among the column's gaps together, into `out`. `number` picks the model's
  /// parameters for this draw, and is the same for every column of it.
  virtual void draw(Index output, std::uint64_t number, Random& random, S* out) = 0;
};

template <class S>
using ForecasterFactory = std::function<std::unique_ptr<Forecaster<S>>()>;

/// What a forecast goes by.
enum class Evidence {
  feature,     ///< Its feature's other values.
  sample,      ///< The rest of its sample.
  neighbours,  ///< The features beside it in its sample, and nothing that samples have in common.
  order,       ///< The samples before and after.
  other_samples,  ///< All the fitted samples. It is never `offered`, since a new one lacks it.
};

/// One of a predictor's forecasts.
struct Output {
  std::string name;     ///< Its weights are stored under it. It has no space.
  bool offered = true;  ///< False where it has nothing to add in this model.
  bool gives_chances = false;
  Evidence evidence = Evidence::sample;
  bool draws = true;
  /// Costly forecasts of a predictor that have the same number, from 0 on, are the stages of one
  /// *chain*: each needs those before it. See impute/thrift.hpp.
  Index chain = -1;
};

template <class S>
class Predictor {
 public:
  virtual ~Predictor() = default;
  /// `make_predictor` supplies it.
  virtual std::shared_ptr<Predictor> copy() const = 0;

  /// To learn again, with some cells hidden, must give the same outputs.
  virtual void learn(Context& context, const DataModel<S>& model,
                     const TrainingSet<S>& training) = 0;

  /// Stores what it learnt, or reads and checks that: see runtime/archive.hpp.
  virtual void archive(const Archive& own, const DataModel<S>& model) = 0;
  virtual Index version() const { return 1; }

  /// A Forecaster knows each by its place among these.
  virtual std::vector<Output> outputs(const DataModel<S>& model) const = 0;

  /// Only the outputs that are `used` may be asked for. It and the model must outlive them.
  virtual ForecasterFactory<S> forecasters(const DataModel<S>& model, const Flags& used) const = 0;

  /// Forecasters for the columns of `blind`, which know nothing of the cells that it hides.
  /// This default suits a predictor that asks only what it learnt without a trial's record. In
  /// time order that is not enough: the steps beside a hidden one would give it away.
  virtual ForecasterFactory<S> rehearsers(Context& context, const DataModel<S>& model,
                                          const Flags& used, const TrainingSet<S>& /*whole*/,
                                          const TrainingSet<S>& blind) const {
    if (!model.ordering.in_time) return forecasters(model, used);
    const std::shared_ptr<Predictor> relearnt = copy();
    relearnt->learn(context, model, blind);
    return [relearnt, make = relearnt->forecasters(model, used)] { return make(); };
  }

  /// After the rehearsal: learns what only the outputs that are `used` need, and drops what they do
  /// not.
  virtual void finish(Context&, const DataModel<S>&, const TrainingSet<S>&, const Flags& /*used*/) {
  }
};

/// A new predictor of the class P, which has learnt nothing.
template <class S, class P>
std::shared_ptr<Predictor<S>> make_predictor() {
  struct Copyable final : P {
    std::shared_ptr<Predictor<S>> copy() const override {
      return std::make_shared<Copyable>(*this);
    }
  };
  return std::make_shared<Copyable>();
}

/// Ends the file of a predictor, with its name in registry.hpp and its class template.
#define ROBUSTMC_DEFINE_PREDICTOR(name, Class)                                   \
  template <class S>                                                             \
  std::shared_ptr<Predictor<S>> make_##name##_predictor() {                      \
    return make_predictor<S, Class<S>>();                                        \
  }                                                                              \
  template std::shared_ptr<Predictor<double>> make_##name##_predictor<double>(); \
  template std::shared_ptr<Predictor<Complex>> make_##name##_predictor<Complex>();

template <class S>
struct NamedPredictor {
  std::string name;
  std::shared_ptr<Predictor<S>> predictor;  ///< Copies of a model share it, once it has learnt.
};
template <class S>
using Predictors = std::vector<NamedPredictor<S>>;

/// A base of a predictor whose parameters serve more than its forecasts.
template <class Parameters>
struct Shares {
  Parameters learnt;
};

/// Those parameters, which are empty if no predictor shares any.
template <class Parameters, class S>
const Parameters& shared_by(const Predictors<S>& predictors) {
  for (const NamedPredictor<S>& named : predictors) {
    if (const auto* owner = dynamic_cast<const Shares<Parameters>*>(named.predictor.get()))
      return owner->learnt;
  }
  static const Parameters none{};
  return none;
}

/// Writes the numbers of column j, with NaN in the gaps.
template <class S>
void read_numbers(const Block<S>& block, Index j, const Numbers& numbers, double* out) {
  std::fill_n(out, numbers.size(), kNaN);
  block.column(j).for_each_observed(
      [&](Index i, S x) { out[numbers.place_of[i]] = real(x) * block.gain[j]; });
}

/// Whether a scatter matrix over the features can be learnt.
template <class S>
bool suits_full_scatter(const DataModel<S>& model, const TrainingSet<S>& training) {
  return !kIsComplex<S> && !model.subspace_only && training.n_numbers() > 1 &&
         training.observed_share() >= kSparseShare;
}

}  // namespace robustmc::detail
