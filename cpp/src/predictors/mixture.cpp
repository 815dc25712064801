// The predictor for curved or grouped data: the hierarchies of mixtures in mixtures.hpp. Each depth
// of the plain hierarchies is one forecast, and then each depth of the warped ones.
#include "predictors/beam_search.hpp"
#include "predictors/predictor.hpp"

namespace robustmc::detail {
namespace {

// The depths of each scale down to the last that is used.
std::array<Index, 2> used_depths(const Flags& used) {
  const Index depths = used.size() / 2;
  std::array<Index, 2> kept_depths{0, 0};
  for (Index output = 0; output < used.size(); ++output) {
    if (used[output]) kept_depths[output / depths] = output % depths + 1;
  }
  return kept_depths;
}

// Writes column j's numbers, with NaN in the gaps, and then `shared` of its coefficients.
template <class S>
void read_variables(Batch<S>& batch, Index j, const Numbers& numbers, Index shared, double* out) {
  read_numbers(batch.block(), j, numbers, out);
  for (Index d = 0; d < shared; ++d)
    out[numbers.size() + d] = real(batch.full_rank().coefficient(d, j));
}

template <class S>
class MixtureForecaster : public Forecaster<S> {
 public:
  MixtureForecaster(const Schema<S>& schema, const Mixtures& mixtures, const Flags& used)
      : layout_(mixtures),
        numbers_(Kinds(schema)),
        search_(mixtures, used),
        drawn_(layout_.features()) {}

  void read(Batch<S>& batch) override {
    batch_ = &batch;
    variables_.resize(layout_.mixtures.warps.cols, batch.block().cols);
    for (Index j = 0; j < variables_.cols(); ++j)
      read_variables(batch, j, numbers_, layout_.mixtures.shared, &variables_(0, j));
    search_.predict(variables_, batch.with_spread(), batch.trials());
  }

  void open(Index j) override { column_ = j; }

  S mean(Index output, Index i) const override {
    const Forecast gap = given_coefficients(output, i);
    return gap.scale.expected(gap.mean, gap.variance);
  }

  S median(Index output, Index i) const override {
    const Forecast gap = given_coefficients(output, i);
    return gap.scale.backward(gap.mean);
  }

  // The hierarchies take the shared coefficients as known, but in a barely seen column they are
  // not.
  Forecast forecast(Index output, Index i) const override {
    Forecast gap = given_coefficients(output, i);
    if (layout_.mixtures.shared > 0) {
      const double unit = Forecast{gap.mean, 1, gap.scale}.half_width();
      gap.variance += batch_->full_rank().signal_variance(i, column_) / square(unit);
    }
    return gap;
  }

  void draw(Index output, std::uint64_t number, Random& random, S* out) override {
    const Index depths = layout_.mixtures.depths, shared = layout_.mixtures.shared;
    Vec<double> variables = variables_.col(column_);
    if (shared > 0) batch_->full_rank().draw(column_, random);
    for (Index d = 0; d < shared; ++d)
      variables[numbers_.size() + d] = real(batch_->full_rank().drawn_coefficient(d));
    search_.draw(variables_.col(column_), variables, column_, output >= depths, number,
                 output % depths, random, drawn_.data());
    for (Index place = 0; place < numbers_.size(); ++place)
      out[numbers_.features[place]] = drawn_[place];
  }

 private:
  Forecast given_coefficients(Index output, Index i) const {
    const Index depths = layout_.mixtures.depths;
    const Index place = numbers_.place_of[i];
    const auto [mean, variance] =
        search_.moments(column_, place, output >= depths, output % depths);
    return {mean, variance, Scale(layout_.warp(place), output >= depths)};
  }

  MixtureLayout layout_;
  Numbers numbers_;
  BeamSearch search_;
  Mat<double> variables_;
  std::vector<double> drawn_;
  Batch<S>* batch_ = nullptr;
  Index column_ = 0;
};

template <class S>
class MixturePredictor : public Predictor<S>, public Shares<Mixtures> {
 public:
  void learn(Context& context, const DataModel<S>& model, const TrainingSet<S>& training) override {
    if (!suits_full_scatter(model, training)) return;
    const Numbers numbers{Kinds(model.schema)};
    const Index shared = shared_coefficients(numbers.size(), length(model.fullest().strength));
    if (learnt.depths == 0 &&
        !are_mixtures_affordable(numbers.size(), shared, training.records.size(),
                                 training.observed_share()))
      return;
    Mat<double> values(numbers.size() + shared, training.cols());
    std::vector<Batch<S>> batches(context.pool.size(), Batch<S>(model));
    training.columns(context.pool).for_each([&](const Block<S>& block, Index first, int worker) {
      batches[worker].set(block, false);
      for (Index j = 0; j < block.cols; ++j)
        read_variables(batches[worker], j, numbers, shared, &values(0, first + j));
    });
    learnt = learn_mixtures(context.pool, values, training.records, shared, context.random,
                            learnt.depths);
  }

  void archive(const Archive& own, const DataModel<S>& model) override {
    learnt.archive(own, Numbers(Kinds(model.schema)).size());
    own.require(learnt.shared <= length(model.fullest().strength));
  }

  std::vector<Output> outputs(const DataModel<S>&) const override {
    std::vector<Output> all;
    for (const bool warped : {false, true}) {
      for (Index depth = 0; depth < learnt.depths; ++depth) {
        all.push_back({(warped ? "warped_" : "plain_") + std::to_string(depth)});
        all.back().chain = warped;
      }
    }
    return all;
  }

  ForecasterFactory<S> forecasters(const DataModel<S>& model, const Flags& used) const override {
    return [this, &model, used] {
      return std::make_unique<MixtureForecaster<S>>(model.schema, learnt, used);
    };
  }

  void finish(Context&, const DataModel<S>&, const TrainingSet<S>&, const Flags& used) override {
    if (learnt.width > 0) learnt = trimmed(learnt, used_depths(used));
  }
};

}  // namespace

ROBUSTMC_DEFINE_PREDICTOR(mixture, MixturePredictor)

}  // namespace robustmc::detail
