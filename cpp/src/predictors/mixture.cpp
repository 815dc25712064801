// The predictor for curved or grouped data: the trees of mixtures in forest.hpp. Each level of the
// plain trees is one forecast, and then each level of the warped ones.
#include "predictors/beam_search.hpp"
#include "predictors/predictor.hpp"

namespace robustmc::detail {
namespace {

// The levels of each scale down to the last that is used.
std::array<Index, 2> used_depths(const Flags& used) {
  const Index levels = used.size() / 2;
  std::array<Index, 2> depths{0, 0};
  for (Index output = 0; output < used.size(); ++output) {
    if (used[output]) depths[output / levels] = output % levels + 1;
  }
  return depths;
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
  MixtureForecaster(const Filling<S>& filling, const Flags& used)
      : forest_(filling.mixtures),
        numbers_(Kinds(filling)),
        search_(filling.mixtures, used),
        drawn_(forest_.features()) {}

  void read(Batch<S>& batch) override {
    batch_ = &batch;
    variables_.resize(forest_.mixtures.warps.cols, batch.block().cols);
    for (Index j = 0; j < variables_.cols(); ++j)
      read_variables(batch, j, numbers_, forest_.mixtures.shared, &variables_(0, j));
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

  // The trees take the shared coefficients as known, but in a barely seen column they are not.
  Forecast forecast(Index output, Index i) const override {
    Forecast gap = given_coefficients(output, i);
    if (forest_.mixtures.shared > 0) {
      const double unit = Forecast{gap.mean, 1, gap.scale}.half_width();
      gap.variance += batch_->full_rank().signal_variance(i, column_) / square(unit);
    }
    return gap;
  }

  void draw(Index output, std::uint64_t number, Random& random, S* out) override {
    const Index levels = forest_.mixtures.levels, shared = forest_.mixtures.shared;
    Vec<double> variables = variables_.col(column_);
    if (shared > 0) batch_->full_rank().draw(column_, random);
    for (Index d = 0; d < shared; ++d)
      variables[numbers_.size() + d] = real(batch_->full_rank().drawn_coefficient(d));
    search_.draw(variables_.col(column_), variables, column_, output >= levels, number,
                 output % levels, random, drawn_.data());
    for (Index place = 0; place < numbers_.size(); ++place)
      out[numbers_.features[place]] = drawn_[place];
  }

 private:
  Forecast given_coefficients(Index output, Index i) const {
    const Index levels = forest_.mixtures.levels;
    const Index place = numbers_.place_of[i];
    const auto [mean, variance] =
        search_.moments(column_, place, output >= levels, output % levels);
    return {mean, variance, Scale(forest_.warp(place), output >= levels)};
  }

  Forest forest_;
  Numbers numbers_;
  BeamSearch search_;
  Mat<double> variables_;
  std::vector<double> drawn_;
  Batch<S>* batch_ = nullptr;
  Index column_ = 0;
};

template <class S>
class MixturePredictor : public Predictor<S> {
 public:
  void learn(Context& context, const TrainingSample<S>& sample, Model<S>& model) const override {
    if (!suits_full_scatter(model, sample)) return;
    const Numbers numbers{Kinds(model.filler)};
    const Index shared = shared_coefficients(numbers.size(), length(model.filling().strength));
    Mat<double> values(numbers.size() + shared, sample.cols());
    std::vector<Batch<S>> batches(context.pool.size(), Batch<S>(model));
    sample.columns(context.pool).for_each([&](const Block<S>& block, Index first, int worker) {
      batches[worker].set(block, false);
      for (Index j = 0; j < block.cols; ++j)
        read_variables(batches[worker], j, numbers, shared, &values(0, first + j));
    });
    model.filler.mixtures = learn_mixtures(context.pool, values, sample.records, shared,
                                           context.random, model.filler.mixtures.levels);
  }

  Flags outputs(const Model<S>& model) const override {
    return Flags::Constant(2 * model.filler.mixtures.levels, true);
  }

  ForecasterFactory<S> forecasters(const Model<S>& model, const Flags& used) const override {
    return [&model, used] { return std::make_unique<MixtureForecaster<S>>(model.filler, used); };
  }

  void trim(Model<S>& model, const Flags& used) const override {
    Mixtures& mixtures = model.filler.mixtures;
    if (mixtures.width > 0) mixtures = trimmed(mixtures, used_depths(used));
  }

  bool is_sound(const Model<S>& model) const override {
    const Mixtures& mixtures = model.filler.mixtures;
    return detail::is_sound(mixtures, Numbers(Kinds(model.filler)).size()) &&
           mixtures.shared <= length(model.filling().strength);
  }
};

}  // namespace

template <class S>
const Predictor<S>& mixture_predictor() {
  static const MixturePredictor<S> predictor;
  return predictor;
}

#define INSTANTIATE(S) template const Predictor<S>& mixture_predictor<S>();
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
