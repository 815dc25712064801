// The operations of robustmc/ratings.hpp.
#include "api/calls.hpp"
#include "api/pipeline.hpp"
#include "detect/sparse_verdicts.hpp"
#include "impute/sparse_fills.hpp"

namespace robustmc::detail::api {
namespace {

template <class Work>
auto on_ratings(const FittedModel<double>& model, const MatrixView<double>& matrix,
                const Execution& execution, Work work) {
  if (matrix.is_measured()) refuse("ratings have no basis, operator or sigma");
  return applying(model, matrix, execution,
                  [&](WholeMatrix<double>& local, const FittedModel<double>& applied) {
                    if (!applied.is_sparse())
                      refuse("this is no fit of ratings, or of another sparse, noisy matrix");
                    return work(local);
                  });
}

}  // namespace

template <template <class> class Given>
Recovery<double> fit_ratings(const Given<double>& matrix, const ratings::Options& given) {
  if (matrix.basis.of_column || matrix.basis.to_signals) refuse("ratings have no basis");
  RecoverOptions options;
  static_cast<Execution&>(options) = given;
  options.center = true;
  options.false_alarm = given.false_alarm;
  options.max_iter = given.max_iter;
  options.random_seed = given.random_seed;
  return fitting(matrix, options, [&](WholeMatrix<double>& whole, const RecoverOptions&) {
    if (whole.view().is_measured()) refuse("ratings have no operator or sigma");
    return run_pipeline(whole, options, Sparsity::ratings);
  });
}

template Recovery<double> fit_ratings(const MatrixView<double>&, const ratings::Options&);
template Recovery<double> fit_ratings(const DistributedMatrix<double>&, const ratings::Options&);

ratings::Forecasts forecast(const FittedModel<double>& model, const MatrixView<double>& matrix,
                            const Indices& rows, const Indices& cols, double level,
                            const Execution& execution) {
  check_level(level);
  return on_ratings(model, matrix, execution, [&](WholeMatrix<double>& local) {
    check_entries(matrix, rows, cols);
    return sparse::forecast_entries(local.all(), model, rows, cols, level);
  });
}

ratings::Recommendations recommend(const FittedModel<double>& model,
                                   const MatrixView<double>& matrix, const Indices& cols,
                                   Index count, const Execution& execution) {
  if (count < 1) refuse("the number of items must be at least 1, not ", count);
  return on_ratings(model, matrix, execution, [&](WholeMatrix<double>& local) {
    check_entries(matrix, Indices(cols.size(), 0), cols);
    return sparse::best_gaps(local.all(), model, cols, count);
  });
}

std::vector<ratings::Suspect> suspects(const FittedModel<double>& model,
                                       const MatrixView<double>& matrix,
                                       const Execution& execution) {
  return on_ratings(model, matrix, execution, [&](WholeMatrix<double>& local) {
    const RaterModel& raters = model.sparse.raters;
    const Factorization& fitted = model.sparse.factorization;
    const SampleFindings findings = local.run(FindingsPass{fitted, raters});
    const std::vector<double> scores =
        sparse_scores(findings, std::sqrt(model.scoring.noise_variance), model.cutoff);
    Indices flagged;
    for (Index j = 0; j < matrix.cols; ++j) {
      if (scores[j] > model.cutoff.threshold) flagged.push_back(j);
    }
    // Beforehand, a rater is as likely to be false as the others are flagged, or at least one is.
    const auto count = static_cast<double>(flagged.size());
    const double odds_against =
        std::max(1.0, static_cast<double>(matrix.cols) - count) / std::max(1.0, count);
    std::vector<ratings::Suspect> found(flagged.size());
    for_each_sample(
        local.choose(flagged), fitted.marks, [&](const Entries& entries, Index place, int) {
          ratings::Suspect& suspect = found[place];
          const Index j = suspect.rater = flagged[place];
          suspect.chance = 1 / (1 + odds_against * std::exp(-evidence_of(scores[j], model.cutoff)));
          suspect.group = static_cast<Index>(findings.table(SampleFindings::kCampaign, j));
          if (suspect.group < 0) return;
          RaterEvidence evidence;
          raters.weigh(entries, evidence);
          for (const Index end : evidence.ends) {
            if (raters.gains(suspect.group, end) != 0)
              (end % 2 == 1 ? suspect.pushed : suspect.buried).push_back(end / 2);
          }
        });
    std::stable_sort(found.begin(), found.end(), [&](const auto& a, const auto& b) {
      return scores[a.rater] > scores[b.rater];
    });
    return found;
  });
}

}  // namespace robustmc::detail::api
