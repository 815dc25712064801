// The predictor for low-rank data: the posterior mean under the factor model of
// model/objective.hpp, in two variants. Without the scoring one, the fills of the `octane` spectra
// are 6% worse, and those of the `dino` tracks 8%.
#include <array>

#include "fit/rank.hpp"
#include "predictors/predictor.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

enum Variant : Index {
  kScoring,   // the directions that stand out
  kFullRank,  // every direction that is not chance
  // Only fits of earlier releases give these any weight.
  kShrunk,     // those, with a stronger prior
  kIsotropic,  // those, with equal noise
  kVariants
};

const struct SubspaceTuning {
  // A subspace has forgotten the hidden cells after this many sweeps without them.
  Tunable<Index> forgetting_sweeps{"subspace.forgetting_sweeps", 3};
} subspace_tuning;

template <class S>
using Variants = std::array<std::optional<SubspacePosterior<S>>, kVariants>;

template <class S>
Factors<S> shrunk(Factors<S> factors) {
  constexpr double kShrunkStrength = 0.4;  // the share that those fits' weights were chosen for
  for (double& strength : factors.strength) strength *= kShrunkStrength;
  factors.noise_variance /= square(kShrunkStrength);
  return factors;
}

// The subspace as these columns, with so many `observed` entries, would have it after some sweeps.
template <class S>
Factors<S> refitted(Context& context, const ColumnSet<S>& columns, double observed,
                    const Subspace<S>& start) {
  const Index sweeps = subspace_tuning.forgetting_sweeps;
  RefineSettings settings;
  settings.max_iter = sweeps;
  settings.least_gain = kFinalGain / static_cast<double>(sweeps);
  settings.nu = observed / static_cast<double>(columns.size());
  return refine(context, columns, start, settings).factors();
}

// A variant that it has no factors for is the batch's.
template <class S>
class SubspaceForecaster : public Forecaster<S> {
 public:
  SubspaceForecaster(const Schema<S>& schema, Variants<S> variants, Flags used)
      : schema_(schema), variants_(std::move(variants)), used_(std::move(used)) {}

  void read(Batch<S>& batch) override {
    for (Index variant = 0; variant < kVariants; ++variant) {
      if (!used_[variant]) continue;
      if (auto& posterior = variants_[variant]) {
        posterior->read(batch.block(), batch.with_spread());
        posteriors_[variant] = &*posterior;
      } else {
        posteriors_[variant] = variant == kScoring ? &batch.scoring() : &batch.full_rank();
      }
    }
  }

  void open(Index j) override { column_ = j; }

  S mean(Index output, Index i) const override { return posteriors_[output]->mean(i, column_); }

  Forecast forecast(Index output, Index i) const override {
    return {real(mean(output, i)), posteriors_[output]->variance(i, column_)};
  }

  void draw(Index output, std::uint64_t number, Random& random, S* out) override {
    SubspacePosterior<S>& posterior = *posteriors_[output];
    posterior.draw(column_, random);
    for (Index i = 0; i < length(schema_.count); ++i)
      out[i] = posterior.drawn(i, schema_.count[i], random, Random(scrambled(number) + i));
  }

 private:
  const Schema<S>& schema_;
  Variants<S> variants_;
  Flags used_;
  std::array<SubspacePosterior<S>*, kVariants> posteriors_{};
  Index column_ = 0;
};

template <class S>
class SubspacePredictor : public Predictor<S> {
 public:
  // The fit has found the subspaces.
  void learn(Context&, const DataModel<S>&, const TrainingSet<S>&) override {}

  void archive(const Archive& own, const DataModel<S>& model) override {
    archive_factors(own.part("isotropic"), isotropic_);
    own.require(isotropic_.strength.empty() || (has_shape(isotropic_, model.n_features()) &&
                                                isotropic_.center.size() == model.center.size()));
  }

  std::vector<Output> outputs(const DataModel<S>& model) const override {
    return {{"scoring", !model.subspace_only && !model.full_rank.strength.empty()},
            {"full_rank"},
            {"shrunk", false},
            {"isotropic", !isotropic_.strength.empty()}};
  }

  ForecasterFactory<S> forecasters(const DataModel<S>& model, const Flags& used) const override {
    Variants<S> variants;
    if (used[kShrunk]) variants[kShrunk].emplace(shrunk(model.fullest()));
    if (used[kIsotropic] && !isotropic_.strength.empty()) variants[kIsotropic].emplace(isotropic_);
    return factory(model, std::move(variants), used);
  }

  ForecasterFactory<S> rehearsers(Context& context, const DataModel<S>& model, const Flags& used,
                                  const TrainingSet<S>&,
                                  const TrainingSet<S>& blind) const override {
    // Exact data gives the same subspace without any few cells.
    if (model.cutoff.is_exact()) return forecasters(model, used);
    const ColumnSet<S> columns = blind.columns(context.pool);
    const auto forgetting = [&](const Factors<S>& factors) {
      return factors.strength.empty()
                 ? factors
                 : refitted(context, columns, blind.observed_numbers(), Subspace<S>(factors));
    };
    Variants<S> variants;
    variants[kFullRank].emplace(forgetting(model.fullest()));
    if (used[kScoring]) variants[kScoring].emplace(forgetting(model.scoring));
    return factory(model, std::move(variants), used);
  }

 private:
  static ForecasterFactory<S> factory(const DataModel<S>& model, Variants<S> variants, Flags used) {
    return [&model, variants, used] {
      return std::make_unique<SubspaceForecaster<S>>(model.schema, variants, used);
    };
  }

  Factors<S> isotropic_;
};

}  // namespace

ROBUSTMC_DEFINE_PREDICTOR(subspace, SubspacePredictor)

}  // namespace robustmc::detail
