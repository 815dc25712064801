// The predictor that regresses each feature of a mixed table on all the others. Its first forecast
// is linear (joint_normal.hpp), and its second is that of trees (regression_trees.hpp). Its third
// is that of trees grown down to single samples, on inputs whose gaps the linear forecast has
// filled: those find a sample's near twins, which counts most in a small table: `automobile` has 8%
// more wrong levels without.
#include "predictors/joint_normal.hpp"
#include "predictors/predictor.hpp"
#include "predictors/regression_trees.hpp"

namespace robustmc::detail {
namespace {

enum Regression : Index { kLinear, kTrees, kDeepTrees, kRegressions };

constexpr TreeGrowth kUsualGrowth{3, 3'000'000}, kDeepGrowth{1, 400'000};
constexpr Index kRecordsPerTask = 64;

struct Regressions {
  JointNormal joint_normal;
  RegressionTrees trees, deep_trees;
};

Index n_variables(const JointNormal& joint) {
  return joint.starts.empty() ? 0 : joint.starts.back();
}

// Where a feature lacks a forecast it gets the one before, and in the end its mean or its shares.
template <class S>
class RegressionForecaster : public Forecaster<S> {
 public:
  RegressionForecaster(const Schema<S>& schema, const Regressions& learnt)
      : schema_(schema),
        learnt_(learnt),
        kinds_(schema),
        inputs_(kinds_.features() + n_variables(learnt_.joint_normal)) {
    if (inputs_.size() > kinds_.features()) linear_.emplace(learnt_.joint_normal, kinds_);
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
    const std::optional<TreeQuery> trees = trees_for(output, i);
    const auto [mean, variance] = trees     ? trees->moments(i)
                                  : linear_ ? linear_->moments(i)
                                            : Moments{0, 1};
    return {mean, variance, standard_scale(schema_, i)};
  }

  void chances(Index output, Index i, Eigen::Map<Reals> out) const override {
    if (const std::optional<TreeQuery> trees = trees_for(output, i)) return trees->chances(i, out);
    if (linear_) return linear_->chances(i, out.data());
    out = kinds_.shares(i);
  }

  // Trees draw one gap after another, each given those before it. A deep leaf has no spread.
  void draw(Index output, std::uint64_t number, Random& random, S* out) override {
    const Index m = kinds_.features();
    std::vector<double> drawn(m);
    if (linear_) linear_->draw(number, schema_.count, random, drawn.data());
    Vec<float> inputs = inputs_;
    const TreeQuery chained(learnt_.trees, inputs, record_);
    for (Index i = 0; i < m; ++i) {
      if (kinds_.is_category(i) || !std::isnan(inputs[i])) continue;
      if (output != kLinear && chained.predicts(i)) {
        // Trees err in their means at least as a linear regression does, for the same noise.
        const double error = linear_ ? linear_->error(number, i, schema_.count[i]) : 0;
        const double shift = error * std::sqrt(chained.moments(i).variance);
        inputs[i] = static_cast<float>(drawn[i] = chained.draw(i, random) + shift);
      } else if (!linear_) {
        drawn[i] = random.normal();
      }
      out[i] = standard_scale(schema_, i).backward(drawn[i]);
    }
  }

 private:
  std::optional<TreeQuery> trees_for(Index output, Index i) const {
    const TreeQuery deep(learnt_.deep_trees, completed_, record_),
        usual(learnt_.trees, inputs_, record_);
    if (output == kDeepTrees && deep.predicts(i)) return deep;
    if (output != kLinear && usual.predicts(i)) return usual;
    return std::nullopt;
  }

  const Schema<S>& schema_;
  const Regressions& learnt_;
  Kinds kinds_;
  Vec<float> inputs_, completed_;
  std::optional<JointConditional> linear_;
  Batch<S>* batch_ = nullptr;
  Index record_ = -1;
};

template <class S>
class RegressionPredictor : public Predictor<S> {
 public:
  void learn(Context& context, const DataModel<S>& model, const TrainingSet<S>& training) override {
    const Schema<S>& schema = model.schema;
    const Kinds kinds(schema);
    const Mat<float> values = mixed_records(schema, training);
    if (values.size() == 0) return;
    const JointNormal& joint = learnt_.joint_normal =
        learn_joint_normal(context.pool, kinds, values);
    const Index m = training.rows, n = values.cols(), k = n_variables(joint);
    Mat<float> inputs(m + k, n), completed = values;
    // Each estimate is from a distribution without its record, as that of a new sample will be.
    context.pool.for_each(k > 0 ? divide_up(n, kRecordsPerTask) : 0, [&](Index task, int) {
      JointConditional given(joint, kinds);
      for (Index j = task * kRecordsPerTask; j < std::min(n, (task + 1) * kRecordsPerTask); ++j) {
        given.set(&values(0, j), j);
        given.complete(&completed(0, j));
        given.leave_each_out();
        inputs.col(j).tail(k) = given.estimates().cast<float>();
      }
    });
    const auto grown = [&](const Mat<float>& samples, TreeGrowth growth) {
      inputs.topRows(m) = samples;
      return learn_regression_trees(context.pool, kinds, joint, values, inputs, growth,
                                    context.random.next());
    };
    learnt_.trees = grown(values, kUsualGrowth);
    learnt_.deep_trees = grown(completed, kDeepGrowth);
  }

  void archive(const Archive& own, const DataModel<S>& model) override {
    const Kinds kinds(model.schema);
    learnt_.joint_normal.archive(own.part("joint_normal"), kinds);
    learnt_.trees.archive(own.part("trees"), kinds);
    learnt_.deep_trees.archive(own.part("deep_trees"), kinds);
    own.require(learnt_.deep_trees.starts.size() == learnt_.trees.starts.size());
  }

  std::vector<Output> outputs(const DataModel<S>&) const override {
    if (learnt_.trees.starts.empty()) return {};
    return {{"linear", n_variables(learnt_.joint_normal) > 0, true},
            {"trees", true, true, Evidence::sample, true, 0},
            {"deep_trees", !learnt_.deep_trees.roots.empty(), true, Evidence::sample, true, 1}};
  }

  ForecasterFactory<S> forecasters(const DataModel<S>& model, const Flags&) const override {
    return
        [this, &model] { return std::make_unique<RegressionForecaster<S>>(model.schema, learnt_); };
  }

  void finish(Context&, const DataModel<S>&, const TrainingSet<S>&, const Flags&) override {
    Matrix<double>& components = learnt_.joint_normal.components;
    if (components.cols > 1) components = to_matrix<double>(as_eigen(components).leftCols(1));
  }

 private:
  Regressions learnt_;
};

}  // namespace

ROBUSTMC_DEFINE_PREDICTOR(regression, RegressionPredictor)

}  // namespace robustmc::detail
