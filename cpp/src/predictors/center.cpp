// The predictor for features that nothing else predicts: each one's mean, and its median. For a
// category, the first is the shares of its levels.
#include "linalg/statistics.hpp"
#include "predictors/predictor.hpp"

namespace robustmc::detail {
namespace {

template <class S>
struct Centers {
  std::vector<S> means, medians;
};

template <class S>
class CenterForecaster : public Forecaster<S> {
 public:
  CenterForecaster(const Filling<S>& filling, std::shared_ptr<const Centers<S>> centers)
      : filling_(filling), centers_(std::move(centers)) {}

  void read(Batch<S>&) override {}
  void open(Index) override {}

  S mean(Index output, Index i) const override {
    return output == kMeanForecast ? centers_->means[i] : centers_->medians[i];
  }

  Forecast forecast(Index output, Index i) const override {
    return {real(mean(output, i)), square(filling_.deviation[i])};
  }

  void chances(Index, Index i, Eigen::Map<Reals> out) const override {
    out = Kinds(filling_).shares(i);
  }

  void draw(Index output, std::uint64_t number, Random& random, S* out) override {
    Random of_model(number);
    for (Index i = 0; i < length(filling_.count); ++i) {
      const S standard_error =
          standard_normal<S>(of_model) / std::sqrt(std::max(1.0, filling_.count[i]));
      out[i] =
          mean(output, i) + filling_.deviation[i] * (standard_error + standard_normal<S>(random));
    }
  }

 private:
  const Filling<S>& filling_;
  std::shared_ptr<const Centers<S>> centers_;
};

template <class S>
class CenterPredictor : public Predictor<S> {
 public:
  void learn(Context&, const TrainingSample<S>&, Model<S>&) const override {}

  Flags outputs(const Model<S>&) const override { return Flags::Constant(2, true); }

  Flags category_outputs(const Model<S>&) const override {
    return Eigen::Array2i::LinSpaced(0, 1) == kMeanForecast;
  }

  ForecasterFactory<S> forecasters(const Model<S>& model, const Flags&) const override {
    return factory(model.filler, {model.filler.mean, model.filler.median});
  }

  ForecasterFactory<S> rehearsers(Context& context, const Model<S>& model, const TrainingSample<S>&,
                                  const TrainingSample<S>& blind) const override {
    Centers<S> centers{model.filler.mean, model.filler.median};
    const std::vector<std::vector<S>> values = blind.by_feature();
    context.pool.for_each(blind.rows, [&](Index i, int) {
      if (values[i].empty() || static_cast<double>(values[i].size()) == model.filler.count[i])
        return;
      centers.means[i] = as_eigen(values[i]).mean();
      centers.medians[i] = median_of<S>(as_eigen(values[i]));
    });
    return factory(model.filler, std::move(centers));
  }

 private:
  static ForecasterFactory<S> factory(const Filling<S>& filling, Centers<S> centers) {
    return [&filling, shared = std::make_shared<const Centers<S>>(std::move(centers))] {
      return std::make_unique<CenterForecaster<S>>(filling, shared);
    };
  }
};

}  // namespace

template <class S>
const Predictor<S>& center_predictor() {
  static const CenterPredictor<S> predictor;
  return predictor;
}

#define INSTANTIATE(S) template const Predictor<S>& center_predictor<S>();
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
