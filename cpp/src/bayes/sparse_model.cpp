#include "bayes/sparse_model.hpp"

#include "linalg/statistics.hpp"

namespace robustmc::detail {
namespace {

constexpr double kDeviateStep = 0.25;
// A quantile is taken from the errors only if this many lie beyond it.
constexpr double kErrorsBeyond = 5;
// So many normal errors are added, which decide where few entries could be held out.
constexpr Index kNormalErrors = 40;

// So many entries of a feature are not all positive, or of two values, by chance.
constexpr double kTellingEntries = 16;

SampleFindings blank_findings(ThreadPool& pool, Index terms, Index n) {
  const Index rows = SampleFindings::kTerms + terms;
  require_room(bytes_of<double>(rows, n), "the results for ", n, " samples");
  return {zero_matrix<double>(pool, rows, n)};
}

}  // namespace

Supports::Supports(const Census& census, bool are_ratings) {
  // An end that recurs is that of a scale.
  const Ends all = census.of_all();
  const double low = are_ratings || all.at_lowest > 1 ? all.lowest
                     : all.lowest >= 0                ? 0
                                                      : -kInfinity;
  const double high = are_ratings || all.at_highest > 1 ? all.highest : kInfinity;
  for (Index i = 0; i < length(census.ends); ++i) {
    const Ends& own = census.ends[i];
    const bool tells = !are_ratings && census.counts[i] >= kTellingEntries;
    const bool has_two = tells && own.at_lowest + own.at_highest >= census.counts[i];
    lower.push_back(has_two ? own.lowest : tells && own.lowest >= 0 ? std::max(low, 0.0) : low);
    upper.push_back(has_two ? own.highest : high);
    is_whole.push_back(tells ? own.are_whole : all.are_whole);
    is_two_valued.push_back(has_two);
  }
}

ErrorLaw ErrorLaw::of(std::vector<double> errors) {
  for (Index p = 0; p < kNormalErrors; ++p)
    errors.push_back(normal_upper_quantile((static_cast<double>(p) + 0.5) / kNormalErrors));
  const auto steps = static_cast<Index>(
      normal_upper_quantile(kErrorsBeyond / static_cast<double>(errors.size())) / kDeviateStep);
  ErrorLaw law;
  for (Index step = -steps; step <= steps; ++step)
    law.quantiles.push_back(quantile(errors, normal_cdf(static_cast<double>(step) * kDeviateStep)));
  return law;
}

double ErrorLaw::at(double deviate) const {
  const Index middle = length(quantiles) / 2;
  const auto steps = static_cast<double>(middle);
  const double place = deviate / kDeviateStep, median = quantiles[middle];
  if (std::abs(place) >= steps) {
    const double end = place > 0 ? quantiles.back() : quantiles.front();
    return median + (end - median) * std::abs(place) / steps;
  }
  const double below = std::floor(place);
  const double* pair = &quantiles[middle + static_cast<Index>(below)];
  return pair[0] + (place - below) * (pair[1] - pair[0]);
}

void SparseModel::archive(const Archive& own, Index features, Index rank) {
  factorization.archive(own, features);
  raters.archive(own.part("raters"), features);
  own("lower", supports.lower);
  own("upper", supports.upper);
  own("is_whole", supports.is_whole);
  own("is_two_valued", supports.is_two_valued);
  for (const Index size : {length(supports.lower), length(supports.upper),
                           length(supports.is_whole), length(supports.is_two_valued)})
    own.require(size == features);
  own.finite("deviation", deviation);
  own.finite("errors", errors.quantiles);
  own.finite("to_scoring", to_scoring);
  own.require(length(errors.quantiles) >= 3 && errors.quantiles.size() % 2 == 1 &&
              has_shape(to_scoring, rank, factorization.terms() + 1));
}

SampleFindings FindingsPass::map(Context& context, const ColumnSet<double>& columns) const {
  SampleFindings found = blank_findings(context.pool, factorization.terms(), columns.size());
  std::vector<std::pair<Sample, RaterEvidence>> workers(context.pool.size(),
                                                        {Sample(factorization), {}});
  for_each_sample(columns, factorization.marks, [&](const Entries& entries, Index j, int worker) {
    auto& [sample, rater] = workers[worker];
    sample.infer(entries);
    raters.weigh(entries, rater, sample.log_density(entries));
    Index campaign = -1;
    if (rater.campaigns.sum() > 0.5) rater.campaigns.maxCoeff(&campaign);
    const auto count = static_cast<double>(entries.size());
    as_eigen(found.table).col(j) << count, sample.distance(entries), rater.log_ratio,
        static_cast<double>(campaign), sample.posterior().mean;
  });
  return found;
}

SampleFindings FindingsPass::merge(const Answers<double>& answers) const {
  const Index n = answers.matrix.cols;
  SampleFindings found = blank_findings(answers.context.pool, factorization.terms(), n);
  Coverage coverage(n);
  answers.for_each([&](Unpacker answer) {
    Index first = 0;
    Matrix<double> part;
    answer.into(first, part);
    if (!has_shape(part, found.table.rows, part.cols)) refuse_message();
    coverage.add(first, part.cols);
    if (part.cols > 0) as_eigen(found.table).middleCols(first, part.cols) = as_eigen(part);
  });
  coverage.require_all();
  return found;
}

}  // namespace robustmc::detail
