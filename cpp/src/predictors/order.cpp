// The predictor for samples in time order or in groups: the forecasts of series/stretch.hpp. Unlike
// the others it needs a column's neighbours, so whoever reads a batch gives it their stretch.
#include "predictors/predictor.hpp"
#include "series/stretch.hpp"

namespace robustmc::detail {
namespace {

// In a rehearsal: the model and the stretch of the training set without its hidden cells.
struct BlindStretch {
  SeriesModel model;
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
    // That of a meter must keep rising, whatever its variance does.
    return gap.scale.expected(gap.mean, stretch_->is_meter(i) ? 0 : gap.variance);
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
class OrderPredictor : public Predictor<S>, public Shares<SeriesModel> {
 public:
  void learn(Context& context, const DataModel<S>& model, const TrainingSet<S>& training) override {
    if constexpr (!kIsComplex<S>) {
      if (model.ordering.is_used())
        learnt = learn_series_model(context.pool, model.schema, model.ordering,
                                    training.series(model.ordering), context.random.next());
    }
  }

  void archive(const Archive& own, const DataModel<S>& model) override {
    own.require(!kIsComplex<S> || !model.ordering.is_used());
    learnt.archive(own, Kinds(model.schema), model.ordering);
  }

  Index version() const override { return 2; }

  std::vector<Output> outputs(const DataModel<S>&) const override {
    if (!learnt.first.is_learnt()) return {};
    std::vector<Output> all;
    for (const std::string name : {"first_", "second_", "third_"}) {
      const Dynamics& view = learnt.view(length(all) / kViewForecasts);
      all.push_back({name + "own", view.is_learnt(), false, Evidence::order});
      all.push_back({name + "shared", view.is_learnt(), false, Evidence::order});
      all.push_back({name + "dynamic", view.order > 0, false, Evidence::order});
    }
    for (const char* name : {"last", "recent", "parallel"})
      all.push_back({name, learnt.anchors.levels.cols > 0, false, Evidence::order, false});
    return all;
  }

  ForecasterFactory<S> forecasters(const DataModel<S>&, const Flags&) const override {
    return [] { return std::make_unique<OrderForecaster<S>>(nullptr); };
  }

  ForecasterFactory<S> rehearsers(Context& context, const DataModel<S>& model, const Flags& used,
                                  const TrainingSet<S>&,
                                  const TrainingSet<S>& blind) const override {
    const auto shared = std::make_shared<BlindStretch>();
    if constexpr (!kIsComplex<S>) {
      const Ordering& ordering = model.ordering;
      const Series series = blind.series(ordering);
      shared->model = learn_series_model(context.pool, model.schema, ordering, series,
                                         context.random.next(), &learnt);
      shared->stretch.emplace(context.pool, model.schema, ordering, shared->model, series, used,
                              true, std::nullopt);
    }
    return [shared] { return std::make_unique<OrderForecaster<S>>(shared); };
  }
};

}  // namespace

ROBUSTMC_DEFINE_PREDICTOR(order, OrderPredictor)

}  // namespace robustmc::detail
