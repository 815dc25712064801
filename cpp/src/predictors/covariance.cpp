// The predictor for nearly collinear features: linear regression on all the others, through one
// full scatter matrix (stats/gaussian_fit.hpp). Its second forecast is the same on the schema's
// logarithmic scale, where products and ratios are linear. Without the first, the fills of the
// `octane` spectra are over twice as far off, and without the second those of `naval` 6% further.
#include "predictors/covariance.hpp"

#include "linalg/decompositions.hpp"
#include "predictors/predictor.hpp"
#include "runtime/tunable.hpp"
#include "stats/feature_runs.hpp"
#include "stats/gaussian_fit.hpp"

namespace robustmc::detail {
namespace {

const struct CovarianceTuning {
  // The limits on the features of a run, unless all together are fewer.
  Tunable<Index> widest_run{"covariance.widest_run", 128};
  Tunable<Index> narrowest_run{"covariance.narrowest_run", 8};
  // All features are taken together if they number at most `together_share` of the samples. If not,
  // a run has `run_share`: it predicts better from few neighbours that it knows well.
  Tunable<double> together_share{"covariance.together_share", 0.75};
  Tunable<double> run_share{"covariance.run_share", 0.5};
  // So many samples do not count for that. Among a handful, a regression passes through every one,
  // and no refit forgets a hidden cell.
  Tunable<Index> spare_samples{"covariance.spare_samples", 4};
  // EM takes as many steps as fit in kMostStepWork, within these limits.
  Tunable<double> fewest_steps{"covariance.fewest_steps", 3};
  Tunable<double> most_steps{"covariance.most_steps", 20};
  // Each step leaves a hidden cell the share of its influence that is the points' mean leverage,
  // counting only what is observed. It is forgotten at this share, or after this many steps. With
  // 8, a table of 120 x 60 that is mostly gaps states three quarters of its error.
  Tunable<double> forgotten{"covariance.forgotten", 0.005};
  Tunable<double> most_forgetting_steps{"covariance.most_forgetting_steps", 24};
} covariance_tuning;

// A run leaves one in this many of its features, at each end, to the next: their neighbours lie on
// one side.
constexpr Index kMarginDivisor = 8;
// Runs are narrowed, and then given up, while one EM step on all takes more multiplications.
constexpr double kMostStepWork = 1.5e8;
// Several runs get less, since they miss the relations between them that the subspace has.
constexpr double kRunsWorkDivisor = 2;

FeatureRuns overlapping_runs(Index features, Index width) {
  return {features, width, width < features ? width / kMarginDivisor : 0};
}

double step_work(const FeatureRuns& runs, Index samples, double gap_share) {
  const auto k = static_cast<double>(runs.width);
  return static_cast<double>(runs.count() * samples) *
         (2 * k * k + 2 * std::pow(gap_share * k, 3) + kPointWork);
}

// A width of 0 if none can be afforded.
FeatureRuns affordable_runs(Index features, Index records, Index samples, double gap_share) {
  const auto share_of_records = [&](double share) {
    return std::min(static_cast<Index>(
                        share * static_cast<double>(records - covariance_tuning.spare_samples())),
                    covariance_tuning.widest_run());
  };
  FeatureRuns runs =
      overlapping_runs(features, features <= share_of_records(covariance_tuning.together_share())
                                     ? features
                                     : share_of_records(covariance_tuning.run_share()));
  if (runs.width < std::min(features, covariance_tuning.narrowest_run())) return {features, 0};
  while (step_work(runs, samples, gap_share) >
         kMostStepWork / (runs.count() > 1 ? kRunsWorkDivisor : 1)) {
    runs = overlapping_runs(features, runs.width * 3 / 4);
    if (runs.width < 3 * covariance_tuning.narrowest_run()) return {features, 0};
  }
  return runs;
}

// Each number's, on the plain scale and then on the logarithmic one.
template <class S>
std::vector<Scale> feature_scales(const Schema<S>& schema, const Numbers& numbers, Index count) {
  std::vector<Scale> scales;
  for (Index output = 0; output < count; ++output) {
    for (const Index i : numbers.features) {
      scales.push_back(output == 1 ? log_scale(schema, i) : standard_scale(schema, i));
    }
  }
  return scales;
}

// `scales` begins at the first number.
template <class S>
Mat<double> run_values(const TrainingSet<S>& training, const Numbers& numbers, const Scale* scales,
                       Index first, Index width) {
  Mat<double> values = Mat<double>::Constant(width, training.cols(), kNaN);
  const auto features = training.features.begin();
  const Index lowest = numbers.features[first], highest = numbers.features[first + width - 1];
  for (Index j = 0; j < training.cols(); ++j) {
    const Index end = training.starts[j + 1];
    for (Index p =
             std::lower_bound(features + training.starts[j], features + end, lowest) - features;
         p < end && features[p] <= highest; ++p) {
      if (const Index place = numbers.place_of[features[p]];
          place >= 0 && !is_missing(training.values[p]))
        values(place - first, j) = scales[place].evidence(real(training.values[p]));
    }
  }
  return values;
}

Reals copies_of(const Records& records) {
  return Reals::NullaryExpr(length(records.of_column), [&](Index j) { return records.copies(j); });
}

// Returns the component and its ridge.
std::pair<std::vector<double>, double> fit_scatter(const Points& points, const Records& records,
                                                   int most_steps,
                                                   const std::function<void()>& checkpoint) {
  const Indices all = consecutive(points.size());
  GaussianFit fit(points, Tails::bounded, copies_of(records));
  const auto on_path = static_cast<double>(fit.choose_ridge(all, records.of_column, checkpoint));
  // A ridge stands for a fixed number of prior samples.
  fit.set_ridge(fit.ridge() * on_path / static_cast<double>(points.size()));
  fit.converge(all, most_steps, checkpoint);
  return {fit.component(), fit.ridge()};
}

// What the forecasters of all threads share. In it, a feature goes by its place among the numbers.
struct ScatterModel {
  Numbers numbers;
  FeatureRuns runs;
  std::vector<Scale> scales;
  const Matrix<double>* components;
  std::shared_ptr<const Matrix<double>> refitted = {};  // owns those, in a rehearsal

  const double* component(Index output, Index run) const {
    return &(*components)(0, output * runs.count() + run);
  }
  const Scale& scale(Index output, Index i) const { return scales[output * runs.features + i]; }
};

template <class S>
class CovarianceForecaster : public Forecaster<S> {
 public:
  CovarianceForecaster(std::shared_ptr<const ScatterModel> model, const std::vector<double>& counts,
                       Flags used)
      : model_(std::move(model)),
        runs_(model_->runs),
        counts_(counts),
        used_(std::move(used)),
        conditioned_(runs_.width),
        column_(runs_.features),
        values_(padded(runs_.width)),
        moments_(model_->scales.size()) {}

  void read(Batch<S>& batch) override { batch_ = &batch; }

  void open(Index j) override {
    const Trial* trials = batch_->trials();
    read_numbers(batch_->block(), j, model_->numbers, column_.data());
    for (Index output = 0; output < used_.size(); ++output) {
      for (Index run = 0; used_[output] && run < runs_.count(); ++run) {
        if (trials && !trials[j].asks(runs_.first(run), runs_.width)) continue;
        if (!condition(output, run)) continue;
        const bool with_variance = batch_->with_spread() || output == 1;
        if (with_variance) conditioned_.find_spread();
        const double bounded = conditioned_.weight() / bounded_weight(conditioned_);
        for_each_predicted(run, [&](Index a, Index i) {
          moments_[output * runs_.features + i] = {
              conditioned_.mean(a), with_variance ? conditioned_.variance(a) * bounded : 0};
        });
      }
    }
  }

  S mean(Index output, Index i) const override {
    const Forecast gap = forecast(output, i);
    return gap.scale.expected(gap.mean, gap.variance);
  }

  S median(Index output, Index i) const override {
    const Forecast gap = forecast(output, i);
    return gap.scale.backward(gap.mean);
  }

  Forecast forecast(Index output, Index i) const override {
    const Index place = model_->numbers.place_of[i];
    const auto [mean, variance] = moments_[output * runs_.features + place];
    return {mean, variance, model_->scale(output, place)};
  }

  // Each run is drawn given what the runs before it have drawn of its features.
  void draw(Index output, std::uint64_t number, Random& random, S* out) override {
    const Index k = runs_.width;
    const std::vector<double> given = column_;
    for (Index run = 0; run < runs_.count(); ++run) {
      if (!condition(output, run)) continue;
      conditioned_.find_spread();
      const Vec<double> whitened = product<double>(
          root(output, run), Eigen::Map<const Vec<double>>(conditioned_.deviation(), k),
          Product::adjoint_left);
      const double spread =
          random.student_scale(conditioned_.dof()) / std::sqrt(bounded_weight(conditioned_));
      std::vector<double> z;
      for (const Index gap : gaps_) {
        const Index i = model_->numbers.features[runs_.first(run) + gap];
        z.push_back(spread * random.normal() + regression_error(whitened, number, i, counts_[i]));
      }
      for_each_predicted(run, [&](Index a, Index i) {
        out[model_->numbers.features[i]] = column_[i] = model_->scale(output, i).backward(
            conditioned_.mean(a) + conditioned_.correlated(a, z.data()));
      });
    }
    column_ = given;
  }

 private:
  // False, with nothing done, if the run predicts none of the column's gaps.
  bool condition(Index output, Index run) {
    const Index first = runs_.first(run);
    bool is_needed = false;
    gaps_.clear();
    for (Index i = first; i < first + runs_.width; ++i) {
      const bool gap = std::isnan(column_[i]);
      values_[i - first] = gap ? 0 : model_->scale(output, i).evidence(column_[i]);
      if (gap) gaps_.push_back(i - first);
      is_needed |= gap && runs_.predicts(run, i);
    }
    if (is_needed)
      conditioned_.set(model_->component(output, run),
                       {values_.data(), gaps_.data(), length(gaps_)});
    return is_needed;
  }

  // Calls visit(place among the run's gaps, feature).
  template <class Visit>
  void for_each_predicted(Index run, Visit visit) const {
    for (Index a = 0; a < length(gaps_); ++a) {
      if (const Index i = runs_.first(run) + gaps_[a]; runs_.predicts(run, i)) visit(a, i);
    }
  }

  // The Cholesky factor of a precision matrix, found when a draw first needs it.
  const Mat<double>& root(Index output, Index run) {
    roots_.resize(model_->components->cols);
    Mat<double>& factor = roots_[output * runs_.count() + run];
    if (factor.size() == 0)
      factor = semidefinite_root<double>(precision_of(model_->component(output, run), runs_.width));
    return factor;
  }

  std::shared_ptr<const ScatterModel> model_;
  FeatureRuns runs_;
  const std::vector<double>& counts_;
  Flags used_;
  Conditioned conditioned_;
  std::vector<double> column_, values_;
  Indices gaps_;
  std::vector<Moments> moments_;
  std::vector<Mat<double>> roots_;
  Batch<S>* batch_ = nullptr;
};

template <class S>
class CovariancePredictor : public Predictor<S>, public Shares<Covariances> {
 public:
  void learn(Context& context, const DataModel<S>& model, const TrainingSet<S>& training) override {
    if (!suits_full_scatter(model, training)) return;
    const double gap_share = 1 - training.observed_share();
    const FeatureRuns runs =
        affordable_runs(training.n_numbers(), training.records.size(), training.cols(), gap_share);
    if (runs.width == 0) return;
    const Index scales = as_eigen(model.schema.log_deviation).any() ? 2 : 1;
    const Index count = scales * runs.count();
    learnt = {runs.width, scales, {component_size(runs.width), count}, std::vector<double>(count)};
    const ScatterModel layout = layout_of(model);
    const double most_steps =
        std::clamp(kMostStepWork / step_work(runs, training.cols(), gap_share),
                   covariance_tuning.fewest_steps(), covariance_tuning.most_steps());
    context.pool.for_each(count, [&](Index place, int worker) {
      const auto [component, ridge] = fit_scatter(
          Points(values_of(training, layout, place)), training.records,
          static_cast<int>(std::ceil(most_steps)), [&] { context.pool.checkpoint(worker); });
      as_eigen(learnt.components).col(place) = as_eigen(component);
      learnt.ridges[place] = ridge;
    });
  }

  void archive(const Archive& own, const DataModel<S>& model) override {
    own("width", learnt.width);
    own("scales", learnt.scales);
    own.finite("components", learnt.components);
    own("ridges", learnt.ridges);
    if (learnt.width == 0) return own.require(learnt.scales == 0);
    const Index m = Numbers(Kinds(model.schema)).size();
    own.require(learnt.width >= 1 && learnt.width <= m && learnt.scales >= 1 && learnt.scales <= 2);
    const Index count = learnt.scales * overlapping_runs(m, learnt.width).count();
    own.require(has_shape(learnt.components, component_size(learnt.width), count) &&
                length(learnt.ridges) == count);
  }

  std::vector<Output> outputs(const DataModel<S>&) const override {
    std::vector<Output> all{{"plain"}, {"logarithmic"}};
    all.resize(learnt.scales);
    return all;
  }

  ForecasterFactory<S> forecasters(const DataModel<S>& model, const Flags& used) const override {
    return factory(model, layout_of(model), used);
  }

  ForecasterFactory<S> rehearsers(Context& context, const DataModel<S>& model, const Flags& used,
                                  const TrainingSet<S>& whole,
                                  const TrainingSet<S>& blind) const override {
    // A few steps of EM forget single cells, but not whole runs.
    if (model.ordering.in_time) return Predictor<S>::rehearsers(context, model, used, whole, blind);
    ScatterModel layout = layout_of(model);
    const auto refitted = std::make_shared<Matrix<double>>(learnt.components);
    const double leverage = static_cast<double>(learnt.width) /
                            (whole.observed_share() * static_cast<double>(whole.records.size()));
    const double steps = std::min(
        covariance_tuning.most_forgetting_steps(),
        leverage < 1 ? std::log(covariance_tuning.forgotten()) / std::log(leverage) : kInfinity);
    context.pool.for_each(refitted->cols, [&](Index place, int worker) {
      const Points seen(values_of(whole, layout, place)), hidden(values_of(blind, layout, place));
      GaussianFit fit(seen, Tails::bounded, copies_of(whole.records));
      fit.resume(&learnt.components(0, place), learnt.ridges[place]);
      fit.set_points(hidden);
      for (int step = 0; step < steps; ++step) {
        context.pool.checkpoint(worker);
        fit.step(consecutive(hidden.size()));
      }
      as_eigen(*refitted).col(place) = as_eigen(fit.component());
    });
    layout.refitted = refitted;
    layout.components = refitted.get();
    return factory(model, std::move(layout), used);
  }

 private:
  ScatterModel layout_of(const DataModel<S>& model) const {
    const Numbers numbers{Kinds(model.schema)};
    return {numbers, overlapping_runs(numbers.size(), learnt.width),
            feature_scales(model.schema, numbers, learnt.scales), &learnt.components};
  }

  // Of the component at this place.
  static Mat<double> values_of(const TrainingSet<S>& training, const ScatterModel& layout,
                               Index place) {
    const FeatureRuns& runs = layout.runs;
    return run_values(training, layout.numbers, &layout.scale(place / runs.count(), 0),
                      runs.first(place % runs.count()), runs.width);
  }

  static ForecasterFactory<S> factory(const DataModel<S>& model, ScatterModel layout, Flags used) {
    return [&model, shared = std::make_shared<const ScatterModel>(std::move(layout)), used] {
      return std::make_unique<CovarianceForecaster<S>>(shared, model.schema.count, used);
    };
  }
};

}  // namespace

ROBUSTMC_DEFINE_PREDICTOR(covariance, CovariancePredictor)

}  // namespace robustmc::detail
