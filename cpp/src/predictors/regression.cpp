// The predictor that regresses each feature of a mixed table on all the others. Its first forecast
// is linear (joint_normal.hpp), and its second is that of trees (regression_trees.hpp).
#include "predictors/joint_normal.hpp"
#include "predictors/predictor.hpp"
#include "predictors/regression_trees.hpp"

namespace robustmc::detail {
namespace {

enum Regression : Index { kLinear, kTrees, kRegressions };

constexpr Index kRecordsPerTask = 64;

Index n_variables(const JointNormal& joint) {
  return joint.starts.empty() ? 0 : joint.starts.back();
}

// A feature without trees gets the linear forecast for theirs, and without that its mean or shares.
template <class S>
class RegressionForecaster : public Forecaster<S> {
 public:
  explicit RegressionForecaster(const Filling<S>& filling)
      : filling_(filling),
        kinds_(filling),
        inputs_(kinds_.features() + n_variables(filling.joint_normal)) {
    if (inputs_.size() > kinds_.features()) linear_.emplace(filling.joint_normal, kinds_);
  }

  void read(Batch<S>& batch) override { batch_ = &batch; }

  void open(Index j) override {
    record_ = batch_->trials() ? batch_->trials()[j].record : -1;
    inputs_.head(kinds_.features()) = batch_->mixed.col(j);
    if (!linear_) return;
    linear_->set(inputs_.data(), record_);
    inputs_.tail(linear_->estimates().size()) = linear_->estimates().template cast<float>();
  }

  S mean(Index output, Index i) const override {
    const Forecast gap = forecast(output, i);
    return gap.scale.backward(gap.mean);
  }

  Forecast forecast(Index output, Index i) const override {
    const auto [mean, variance] = output == kTrees && trees().predicts(i) ? trees().moments(i)
                                  : linear_                               ? linear_->moments(i)
                                                                          : Moments{0, 1};
    return {mean, variance, standard_scale(filling_, i)};
  }

  void chances(Index output, Index i, Eigen::Map<Reals> out) const override {
    if (output == kTrees && trees().predicts(i)) return trees().chances(i, out);
    if (linear_) return linear_->chances(i, out.data());
    out = kinds_.shares(i);
  }

  // The trees draw one gap after another, each given those before it.
  void draw(Index output, std::uint64_t number, Random& random, S* out) override {
    const Index m = kinds_.features();
    std::vector<double> drawn(m);
    if (linear_) linear_->draw(number, as_eigen(filling_.count).mean(), random, drawn.data());
    Vec<float> inputs = inputs_;
    const TreeFill chained(filling_.regression_trees, inputs, record_);
    for (Index i = 0; i < m; ++i) {
      if (kinds_.is_category(i) || !std::isnan(inputs[i])) continue;
      if (output == kTrees && chained.predicts(i)) {
        inputs[i] = static_cast<float>(drawn[i] = chained.draw(i, random));
      } else if (!linear_) {
        drawn[i] = random.normal();
      }
      out[i] = standard_scale(filling_, i).backward(drawn[i]);
    }
  }

 private:
  TreeFill trees() const { return {filling_.regression_trees, inputs_, record_}; }

  const Filling<S>& filling_;
  Kinds kinds_;
  Vec<float> inputs_;
  std::optional<JointNormalFill> linear_;
  Batch<S>* batch_ = nullptr;
  Index record_ = -1;
};

template <class S>
class RegressionPredictor : public Predictor<S> {
 public:
  void learn(Context& context, const TrainingSample<S>& sample, Model<S>& model) const override {
    Filling<S>& filling = model.filler;
    const Kinds kinds(filling);
    Mat<float> inputs = mixed_records(filling, sample);
    if (inputs.size() == 0) return;
    const JointNormal& joint = filling.joint_normal =
        learn_joint_normal(context.pool, kinds, inputs);
    const Index m = sample.rows, n = inputs.cols(), k = n_variables(joint);
    inputs.conservativeResize(m + k, n);
    // Each estimate is from a distribution without its record, as that of a new sample will be.
    context.pool.for_each(k > 0 ? divide_up(n, kRecordsPerTask) : 0, [&](Index task, int) {
      JointNormalFill fill(joint, kinds);
      for (Index j = task * kRecordsPerTask; j < std::min(n, (task + 1) * kRecordsPerTask); ++j) {
        fill.set(&inputs(0, j), j);
        fill.leave_each_out();
        inputs.col(j).tail(k) = fill.estimates().cast<float>();
      }
    });
    filling.regression_trees =
        learn_regression_trees(context.pool, kinds, joint, inputs, context.random.next());
  }

  Flags outputs(const Model<S>& model) const override {
    if (model.filler.regression_trees.starts.empty()) return {};
    Flags offered = Flags::Ones(kRegressions);
    offered[kLinear] = n_variables(model.filler.joint_normal) > 0;
    return offered;
  }

  Flags category_outputs(const Model<S>& model) const override { return outputs(model); }

  ForecasterFactory<S> forecasters(const Model<S>& model, const Flags&) const override {
    return [&model] { return std::make_unique<RegressionForecaster<S>>(model.filler); };
  }

  // A trial names its record, and only what was learnt without that is asked.
  ForecasterFactory<S> rehearsers(Context&, const Model<S>& model, const TrainingSample<S>&,
                                  const TrainingSample<S>&) const override {
    return forecasters(model, {});
  }

  void trim(Model<S>& model, const Flags&) const override {
    Matrix<double>& components = model.filler.joint_normal.components;
    if (components.cols > 1) components = to_matrix<double>(as_eigen(components).leftCols(1));
  }

  bool is_sound(const Model<S>& model) const override {
    const Kinds kinds(model.filler);
    return detail::is_sound(model.filler.joint_normal, kinds) &&
           detail::is_sound(model.filler.regression_trees, kinds);
  }
};

}  // namespace

template <class S>
const Predictor<S>& regression_predictor() {
  static const RegressionPredictor<S> predictor;
  return predictor;
}

#define INSTANTIATE(S) template const Predictor<S>& regression_predictor<S>();
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
