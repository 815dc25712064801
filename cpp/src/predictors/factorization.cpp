// The predictor for tables with many gaps or few samples: the factor model of bayes/side.hpp, whose
// priors shrink what the subspace would overfit.
#include "bayes/alternation.hpp"
#include "predictors/predictor.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct FactorizationTuning {
  // Both keep it to the tables where it gains: elsewhere it doubles the time, for 0.05%.
  // It takes this many features to learn a prior over them, unless the table is sparse.
  Tunable<Index> least_features{"factorization.least_features", 32};
  // A table with more samples than features needs it only below this share observed, as Jester.
  Tunable<double> most_share{"factorization.most_share", 0.75};
} factorization_tuning;

// Its cost is bounded, since tables have other predictors. A feature costs as much as many entries.
constexpr Index kTableFactors = 16, kMostTableSweeps = 30, kMostTableWork = 500'000,
                kEntriesPerFeature = 100;
constexpr double kTableGain = 3e-3, kTableSpareVariance = 0.1;

bool suits_priors(const TrainingSet<double>& training) {
  const Index m = training.n_numbers();
  const double share = training.observed_share();
  if (m < 2 || length(training.values) + kEntriesPerFeature * m > kMostTableWork) return false;
  return share < kSparseShare || (m >= factorization_tuning.least_features &&
                                  (share < factorization_tuning.most_share || training.cols() < m));
}

// The priors need one unit for all features.
struct Standards {
  explicit Standards(const Schema<double>& schema)
      : mean(schema.mean), deviation(schema.deviation) {}
  // Without the hidden cells. Among 12 samples, a feature's mean would give them away.
  Standards(const Schema<double>& schema, const TrainingSet<double>& blind) : Standards(schema) {
    const std::vector<std::vector<double>> values = blind.by_feature();
    for (Index i = 0; i < blind.rows; ++i) {
      const Reals x = as_eigen(values[i]);
      if (x.size() == 0 || deviation[i] == 0 || static_cast<double>(x.size()) == schema.count[i])
        continue;
      mean[i] = x.mean();
      if (x.minCoeff() < x.maxCoeff()) deviation[i] = std::sqrt((x - mean[i]).square().mean());
    }
  }

  double standardised(Index i, double x) const {
    return deviation[i] > 0 ? (x - mean[i]) / deviation[i] : kNaN;
  }

  std::vector<double> mean, deviation;
};

Factorization fitted_to(Context& context, const Standards& standards,
                        const TrainingSet<double>& training) {
  std::vector<double> values = training.values;
  for (Index p = 0; p < length(values); ++p)
    values[p] = standards.standardised(training.features[p], values[p]);
  WholeMatrix<double> matrix(
      context, compressed_columns(values.data(), training.features.data(), training.starts.data(),
                                  training.rows, training.cols()));
  const Census census = take_census(matrix, {});
  if (census.entries == 0) return {};
  Alternation fit(matrix, census);
  fit.spare_variance = kTableSpareVariance;
  fit.add_factors(affordable_factors(census, kTableFactors), Matrix<double>(0, training.rows));
  fit.converge(kTableGain, kMostTableSweeps);
  return fit.served();
}

class FactorizationForecaster : public Forecaster<double> {
 public:
  FactorizationForecaster(Standards standards, std::shared_ptr<const Factorization> fitted)
      : standards_(std::move(standards)), fitted_(std::move(fitted)), sample_(*fitted_) {}

  void read(Batch<double>& batch) override { block_ = &batch.block(); }

  void open(Index j) override {
    entries_.clear();
    block_->column(j).for_each_observed([&](Index i, double x) {
      const double z = standards_.standardised(i, x * block_->gain[j]);
      if (!std::isnan(z)) entries_.add(i, fitted_->marks.standard(z));
    });
    sample_.infer(entries_);
  }

  double mean(Index, Index i) const override { return original(i, sample_.mean(i)); }

  Forecast forecast(Index output, Index i) const override {
    return {mean(output, i),
            sample_.variance(i) * square(fitted_->marks.unit * standards_.deviation[i])};
  }

  void draw(Index, std::uint64_t number, Random& random, double* out) override {
    sample_.draw(random);
    for (Index i = 0; i < length(standards_.mean); ++i) {
      out[i] = original(i, sample_.drawn(i, Random(scrambled(number) + i)) +
                               std::sqrt(sample_.noise_variance(i)) * random.normal());
    }
  }

 private:
  double original(Index i, double z) const {
    return standards_.mean[i] + standards_.deviation[i] * fitted_->marks.original(z);
  }

  Standards standards_;
  std::shared_ptr<const Factorization> fitted_;
  Sample sample_;
  Entries entries_;
  const Block<double>* block_ = nullptr;
};

template <class S>
class FactorizationPredictor : public Predictor<S> {
 public:
  void learn(Context& context, const DataModel<S>& model, const TrainingSet<S>& training) override {
    if constexpr (!kIsComplex<S>) {
      if (!model.subspace_only && suits_priors(training))
        fitted_ =
            std::make_shared<Factorization>(fitted_to(context, Standards(model.schema), training));
    }
  }

  void archive(const Archive& own, const DataModel<S>& model) override {
    bool is_fitted = fitted_->is_fitted();
    own("is_fitted", is_fitted);
    if (own.is_reading()) fitted_ = std::make_shared<Factorization>();
    if (is_fitted) fitted_->archive(own, model.n_features());
    own.require(!(is_fitted && kIsComplex<S>));
  }

  std::vector<Output> outputs(const DataModel<S>&) const override {
    if (!fitted_->is_fitted()) return {};
    return {{"priors"}};
  }

  ForecasterFactory<S> forecasters(const DataModel<S>& model, const Flags&) const override {
    if constexpr (kIsComplex<S>) {
      return {};
    } else {
      return factory(Standards(model.schema), fitted_);
    }
  }

  ForecasterFactory<S> rehearsers(Context& context, const DataModel<S>& model, const Flags& used,
                                  const TrainingSet<S>&,
                                  const TrainingSet<S>& blind) const override {
    if constexpr (!kIsComplex<S>) {
      const Standards standards(model.schema, blind);
      Factorization anew = fitted_to(context, standards, blind);
      if (anew.is_fitted())
        return factory(standards, std::make_shared<Factorization>(std::move(anew)));
    }
    return forecasters(model, used);
  }

 private:
  static ForecasterFactory<double> factory(const Standards& standards,
                                           std::shared_ptr<const Factorization> fitted) {
    return [=] { return std::make_unique<FactorizationForecaster>(standards, fitted); };
  }

  std::shared_ptr<Factorization> fitted_ = std::make_shared<Factorization>();
};

}  // namespace

ROBUSTMC_DEFINE_PREDICTOR(factorization, FactorizationPredictor)

}  // namespace robustmc::detail
