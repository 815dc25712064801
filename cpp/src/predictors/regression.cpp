// The predictor that regresses each feature of a mixed table on all the others. Its first forecast
// is linear (joint_normal.hpp), and its second is that of trees (regression_trees.hpp). Its third
// is that of trees grown down to single samples, on inputs whose gaps the linear forecast has
// filled: those find a sample's near twins, which counts most in a small table.
#include "predictors/joint_normal.hpp"
#include "predictors/predictor.hpp"
#include "predictors/regression_trees.hpp"

namespace robustmc::detail {
namespace {

enum Regression : Index { kLinear, kTrees, kDeepTrees, kRegressions };

constexpr TreeGrowth kUsualGrowth{3, 3'000'000}, kDeepGrowth{1, 400'000};
constexpr Index kRecordsPerTask = 64;

Index n_variables(const JointNormal& joint) {
  return joint.starts.empty() ? 0 : joint.starts.back();
}

// Where a feature lacks a forecast it gets the one before, and in the end its mean or its shares.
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
    completed_ = inputs_;
    if (!linear_) return;
    linear_->set(inputs_.data(), record_);
    inputs_.tail(linear_->estimates().size()) = linear_->estimates().template cast<float>();
    linear_->complete((completed_ = inputs_).data());
  }

  S mean(Index output, Index i) const override {
    const Forecast gap = forecast(output, i);
    return gap.scale.backward(gap.mean);
  }

  Forecast forecast(Index output, Index i) const override {
    const std::optional<TreeFill> trees = trees_for(output, i);
    const auto [mean, variance] = trees     ? trees->moments(i)
                                  : linear_ ? linear_->moments(i)
                                            : Moments{0, 1};
    return {mean, variance, standard_scale(filling_, i)};
  }

  void chances(Index output, Index i, Eigen::Map<Reals> out) const override {
    if (const std::optional<TreeFill> trees = trees_for(output, i)) return trees->chances(i, out);
    if (linear_) return linear_->chances(i, out.data());
    out = kinds_.shares(i);
  }

  // Trees draw one gap after another, each given those before it. A deep leaf has no spread.
  void draw(Index output, std::uint64_t number, Random& random, S* out) override {
    const Index m = kinds_.features();
    std::vector<double> drawn(m);
    if (linear_) linear_->draw(number, filling_.count, random, drawn.data());
    Vec<float> inputs = inputs_;
    const TreeFill chained(filling_.regression_trees, inputs, record_);
    for (Index i = 0; i < m; ++i) {
      if (kinds_.is_category(i) || !std::isnan(inputs[i])) continue;
      if (output != kLinear && chained.predicts(i)) {
        // Trees err in their means at least as a linear regression does, for the same noise.
        const double error = linear_ ? linear_->error(number, i, filling_.count[i]) : 0;
        const double shift = error * std::sqrt(chained.moments(i).variance);
        inputs[i] = static_cast<float>(drawn[i] = chained.draw(i, random) + shift);
      } else if (!linear_) {
        drawn[i] = random.normal();
      }
      out[i] = standard_scale(filling_, i).backward(drawn[i]);
    }
  }

 private:
  std::optional<TreeFill> trees_for(Index output, Index i) const {
    const TreeFill deep(filling_.deep_trees, completed_, record_),
        usual(filling_.regression_trees, inputs_, record_);
    if (output == kDeepTrees && deep.predicts(i)) return deep;
    if (output != kLinear && usual.predicts(i)) return usual;
    return std::nullopt;
  }

  const Filling<S>& filling_;
  Kinds kinds_;
  Vec<float> inputs_, completed_;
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
    const Mat<float> values = mixed_records(filling, sample);
    if (values.size() == 0) return;
    const JointNormal& joint = filling.joint_normal =
        learn_joint_normal(context.pool, kinds, values);
    const Index m = sample.rows, n = values.cols(), k = n_variables(joint);
    Mat<float> inputs(m + k, n), completed = values;
    // Each estimate is from a distribution without its record, as that of a new sample will be.
    context.pool.for_each(k > 0 ? divide_up(n, kRecordsPerTask) : 0, [&](Index task, int) {
      JointNormalFill fill(joint, kinds);
      for (Index j = task * kRecordsPerTask; j < std::min(n, (task + 1) * kRecordsPerTask); ++j) {
        fill.set(&values(0, j), j);
        fill.complete(&completed(0, j));
        fill.leave_each_out();
        inputs.col(j).tail(k) = fill.estimates().cast<float>();
      }
    });
    const auto grown = [&](const Mat<float>& samples, TreeGrowth growth) {
      inputs.topRows(m) = samples;
      return learn_regression_trees(context.pool, kinds, joint, values, inputs, growth,
                                    context.random.next());
    };
    filling.regression_trees = grown(values, kUsualGrowth);
    filling.deep_trees = grown(completed, kDeepGrowth);
  }

  Flags outputs(const Model<S>& model) const override {
    if (model.filler.regression_trees.starts.empty()) return {};
    Flags offered = Flags::Ones(kRegressions);
    offered[kLinear] = n_variables(model.filler.joint_normal) > 0;
    offered[kDeepTrees] = !model.filler.deep_trees.roots.empty();
    return offered;
  }

  Flags category_outputs(const Model<S>& model) const override { return outputs(model); }

  ForecasterFactory<S> forecasters(const Model<S>& model, const Flags&) const override {
    return [&model] { return std::make_unique<RegressionForecaster<S>>(model.filler); };
  }

  void trim(Model<S>& model, const Flags&) const override {
    Matrix<double>& components = model.filler.joint_normal.components;
    if (components.cols > 1) components = to_matrix<double>(as_eigen(components).leftCols(1));
  }

  bool is_sound(const Model<S>& model) const override {
    const Kinds kinds(model.filler);
    return detail::is_sound(model.filler.joint_normal, kinds) &&
           detail::is_sound(model.filler.regression_trees, kinds) &&
           detail::is_sound(model.filler.deep_trees, kinds) &&
           model.filler.deep_trees.starts.size() == model.filler.regression_trees.starts.size();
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
