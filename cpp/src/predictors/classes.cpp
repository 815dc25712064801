// The predictor for mixed tables whose samples fall into types: the averaged models of
// latent_classes.hpp. Each size of class is one forecast.
#include "predictors/latent_classes.hpp"
#include "predictors/predictor.hpp"

namespace robustmc::detail {
namespace {

template <class S>
class ClassForecaster : public Forecaster<S> {
 public:
  ClassForecaster(const Filling<S>& filling, const Flags& used) : filling_(filling) {
    for (const ClassSize size : {kLargeClasses, kSmallClasses}) {
      if (used[size]) fills_[size].emplace(filling.latent_classes, Kinds(filling), size);
    }
  }

  void read(Batch<S>& batch) override { batch_ = &batch; }

  void open(Index j) override {
    for (std::optional<ClassFill>& fill : fills_) {
      if (fill) fill->set(&batch_->mixed(0, j), batch_->trials() ? batch_->trials()[j].record : -1);
    }
  }

  S mean(Index output, Index i) const override {
    return standard_scale(filling_, i).backward(fills_[output]->moments(i).mean);
  }

  Forecast forecast(Index output, Index i) const override {
    const auto [mean, variance] = fills_[output]->moments(i);
    return {mean, variance, standard_scale(filling_, i)};
  }

  void chances(Index output, Index i, Eigen::Map<Reals> out) const override {
    fills_[output]->chances(i, out);
  }

  void draw(Index output, std::uint64_t number, Random& random, S* out) override {
    std::vector<double> drawn(filling_.count.size());
    fills_[output]->draw(number, random, drawn.data());
    for (Index i = 0; i < length(drawn); ++i)
      out[i] = standard_scale(filling_, i).backward(drawn[i]);
  }

 private:
  const Filling<S>& filling_;
  std::optional<ClassFill> fills_[kClassSizes];
  Batch<S>* batch_ = nullptr;
};

template <class S>
class ClassPredictor : public Predictor<S> {
 public:
  void learn(Context& context, const TrainingSample<S>& sample, Model<S>& model) const override {
    const Mat<float> values = mixed_records(model.filler, sample);
    if (values.size() == 0) return;
    model.filler.latent_classes =
        learn_latent_classes(context.pool, Kinds(model.filler), values, context.random.next());
  }

  Flags outputs(const Model<S>& model) const override {
    return Flags::Ones(model.filler.latent_classes.starts.empty() ? 0 : Index{kClassSizes});
  }

  Flags category_outputs(const Model<S>& model) const override { return outputs(model); }

  ForecasterFactory<S> forecasters(const Model<S>& model, const Flags& used) const override {
    return [&model, used] { return std::make_unique<ClassForecaster<S>>(model.filler, used); };
  }

  bool is_sound(const Model<S>& model) const override {
    return detail::is_sound(model.filler.latent_classes, Kinds(model.filler));
  }
};

}  // namespace

template <class S>
const Predictor<S>& class_predictor() {
  static const ClassPredictor<S> predictor;
  return predictor;
}

#define INSTANTIATE(S) template const Predictor<S>& class_predictor<S>();
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
