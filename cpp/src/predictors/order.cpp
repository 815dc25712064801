// The predictor for samples in time order or in groups: the forecasts of series/stretch.hpp. Unlike
// the others it needs a column's neighbours, so whoever reads a batch gives it their stretch.
#include "predictors/predictor.hpp"
#include "series/stretch.hpp"

namespace robustmc::detail {
namespace {

// In a rehearsal: the sequence and the stretch of the sample without its hidden cells.
struct BlindStretch {
  Sequence sequence;
  std::optional<Stretch> stretch;
};

template <class S>
class OrderForecaster : public Forecaster<S> {
 public:
  explicit OrderForecaster(std::shared_ptr<const BlindStretch> blind) : blind_(std::move(blind)) {}

  void read(Batch<S>& batch) override {
    batch_ = &batch;
    stretch_ = blind_ ? &*blind_->stretch : batch.stretch;
  }

  void open(Index j) override { step_ = stretch_->step_of(batch_->columns[j]); }

  S mean(Index output, Index i) const override {
    const Forecast gap = forecast(output, i);
    return gap.scale.expected(gap.mean, gap.variance);
  }

  S median(Index output, Index i) const override {
    const Forecast gap = forecast(output, i);
    return gap.scale.backward(gap.mean);
  }

  Forecast forecast(Index output, Index i) const override {
    const auto [mean, variance] = stretch_->moments(output, i, step_);
    return {mean, variance, stretch_->scale(output, i)};
  }

  // The stretch has drawn its paths already.
  void draw(Index output, std::uint64_t, Random&, S* out) override {
    for (Index i = 0; i < batch_->block().rows; ++i) out[i] = stretch_->drawn(output, i, step_);
  }

 private:
  std::shared_ptr<const BlindStretch> blind_;
  Batch<S>* batch_ = nullptr;
  const Stretch* stretch_ = nullptr;
  Index step_ = 0;
};

template <class S>
class OrderPredictor : public Predictor<S> {
 public:
  void learn(Context& context, const TrainingSample<S>& sample, Model<S>& model) const override {
    if constexpr (!kIsComplex<S>) {
      Filling<S>& filling = model.filler;
      if (filling.sequence.is_used())
        filling.sequence = learn_sequence(context.pool, filling, sample.series(filling.sequence),
                                          context.random.next());
    }
  }

  Flags outputs(const Model<S>& model) const override {
    const Sequence& sequence = model.filler.sequence;
    if (sequence.first.processes.values.empty()) return {};
    Flags offered = Flags::Ones(kOrderForecasts);
    offered[kDynamic] = sequence.first.order > 0;
    offered[kViewForecasts + kDynamic] = sequence.second.order > 0;
    return offered;
  }

  ForecasterFactory<S> forecasters(const Model<S>&, const Flags&) const override {
    return [] { return std::make_unique<OrderForecaster<S>>(nullptr); };
  }

  ForecasterFactory<S> rehearsers(Context& context, const Model<S>& model, const TrainingSample<S>&,
                                  const TrainingSample<S>& blind) const override {
    const auto shared = std::make_shared<BlindStretch>();
    if constexpr (!kIsComplex<S>) {
      const Series series = blind.series(model.filler.sequence);
      shared->sequence = learn_sequence(context.pool, model.filler, series, context.random.next());
      shared->stretch.emplace(context.pool, model.filler, shared->sequence, series, outputs(model),
                              true, std::nullopt);
    }
    return [shared] { return std::make_unique<OrderForecaster<S>>(shared); };
  }

  bool is_sound(const Model<S>& model) const override {
    if constexpr (kIsComplex<S>) {
      return !model.filler.sequence.is_used() && outputs(model).size() == 0;
    } else {
      return has_sound_sequence(model.filler);
    }
  }
};

}  // namespace

template <class S>
const Predictor<S>& order_predictor() {
  static const OrderPredictor<S> predictor;
  return predictor;
}

#define INSTANTIATE(S) template const Predictor<S>& order_predictor<S>();
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
