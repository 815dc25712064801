#include "detect/cells.hpp"

#include "detect/cutoff.hpp"
#include "fit/sweep.hpp"
#include "linalg/statistics.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// A feature that the others predict far better than is usual is mostly so by a relation that has
// exceptions. Each gets this much of the usual unexplained share of its variance as further noise.
constexpr double kDoubt = 0.75;
// Searches go on while each cuts the noise variance to this share, which shows that bad cells made
// up most of it, but there are at most so many.
constexpr double kStillCleaning = 0.5;
constexpr int kMostSearches = 8;

// A squared deviation counts up to this in a feature's mean square, as in Huber's estimate of
// scale.
constexpr double kWinsorized = 9;
// Squared deviations are tallied in this many bins, each twice as wide as the one before.
constexpr Index kBins = 40;

// The law with the noise variance of each feature multiplied by its factor.
template <class S>
Factors<S> widened(const Subspace<S>& old, double level, const Reals& factors) {
  const Subspace<S> wider = with_noise<S>(
      old, scaled_columns<S>(old.directions.columns, old.strength), old.center.columns, factors);
  return wider.factors(level * factors[0] * square(wider.row_factors()[0] / old.row_factors()[0]));
}

template <class S>
Factors<S> doubting_law(const Subspace<S>& subspace, double level, bool own_bases) {
  if (own_bases) return subspace.factors(level);
  const Reals variance = 1 + scaled_columns<S>(subspace.directions.columns, subspace.strength)
                                 .rowwise()
                                 .squaredNorm()
                                 .array();
  return widened(subspace, level, 1 + kDoubt * variance.inverse().mean() * variance);
}

// A skewed feature's long tail would be cut off, and more of it in each round. So every feature is
// widened until its cells, the bad ones too, deviate no more than a typical feature's do, or
// than chance allows.
template <class S>
Factors<S> with_even_tails(const ColumnSet<S>& unsifted, const CellRule<S>& rule) {
  if (unsifted.reader().has_bases() || rule.law.level == 0) return rule.law;
  const Subspace<S> subspace(rule.law);
  const Index m = subspace.rows();
  const Eigen::ArrayXXd zero = Eigen::ArrayXXd::Zero(2 * kBins, m);  // counts, and then sums
  const auto add = [&](Eigen::ArrayXXd& sum, const Block<S>& block, Index, int) {
    CellJudge<S> judge(subspace, rule.law.level, rule.rounding);
    for (Index j = 0; j < block.cols; ++j) {
      judge.open(block, j);
      for (Index place = 0; place < length(judge.rows()); ++place) {
        const double strain = std::min(square(judge.deviation(place)), std::exp2(kBins - 1));
        const Index bin = std::ilogb(std::max(strain, 1.0));
        sum(bin, judge.rows()[place]) += 1;
        sum(kBins + bin, judge.rows()[place]) += strain;
      }
    }
  };
  const Eigen::ArrayXXd tally = unsifted.sum(zero, add);
  const auto mean_square = [&](Index i, double factor) {
    const auto counts = tally.col(i).head(kBins);
    return (tally.col(i).tail(kBins) / factor).min(kWinsorized * counts).sum() /
           std::max(1.0, counts.sum());
  };
  std::vector<double> mean_squares(m);
  for (Index i = 0; i < m; ++i) mean_squares[i] = mean_square(i, 1);
  const double typical = std::max(1.0, median(mean_squares));
  Reals factors = Reals::Ones(m);
  for (Index i = 0; i < m; ++i) {
    const double chance =
        2 * std::sqrt(kWinsorized * typical / (1 + tally.col(i).head(kBins).sum()));
    for (double step = std::exp2(kBins); step > 1 + 1.0 / kBins; step = std::sqrt(step)) {
      if (mean_square(i, factors[i] * step) > typical + chance) factors[i] *= step;
    }
  }
  return widened(subspace, rule.law.level, factors);
}

template <class S>
double typical_level(const ColumnSet<S>& columns, const Subspace<S>& subspace) {
  const Posterior<S> posterior = infer(columns, subspace);
  std::vector<double> levels;
  for (Index j = 0; j < posterior.size(); ++j) {
    if (const double distance = posterior.misfit[j] + posterior.prior[j]; distance > 0)
      levels.push_back(distance / posterior.observed[j]);
  }
  return levels.empty() ? 0 : median(std::move(levels));
}

// Each feature on its own, which finds the cells that are gross enough to mislead a search.
template <class S>
Factors<S> first_law(const Sample<S>& sample) {
  const Index m = sample.columns().rows();
  if (sample.columns().reader().has_bases()) {
    const Subspace<S> nothing(Mat<S>(m, 0), {}, Mat<S>(m, 0));
    return nothing.factors(typical_level(sample.columns(), nothing));
  }
  const FeatureStatistics<S> features = sample.statistics();
  const double typical = std::exp(features.spread.log().mean());
  return Subspace<S>(Mat<S>(m, 0), {}, features.median, typical / features.spread)
      .factors(square(typical));
}

template <class S>
Factors<S> law_of(const Sample<S>& sample, const SearchResult<S>& found) {
  if (found.exact) return found.scoring.subspace.factors(0);
  const Subspace<S>& fullest =
      found.full_rank.rank() > 0 ? found.full_rank : found.scoring.subspace;
  return doubting_law(fullest, typical_level(sample.columns(), fullest),
                      sample.columns().reader().has_bases());
}

}  // namespace

template <class S>
CellRule<S> cell_rule(const Model<S>& model, double epsilon) {
  const double rounding = std::max(model.cutoff.precision, kRoundingMargin * epsilon);
  if (model.repairs_cells()) return {model.cells, rounding};
  if (model.cutoff.is_exact()) return {Subspace<S>(model.judge).factors(0), rounding};
  const Factors<S>& fullest = model.filling();
  const double level = fullest.level > 0 ? fullest.level : square(typical_distance(model.cutoff));
  return {doubting_law(Subspace<S>(fullest), level, fullest.whitening.empty()), rounding};
}

template <class S>
Sieve<S> sieve_of(CellRule<S> rule) {
  const auto find = [subspace = std::make_shared<const Subspace<S>>(rule.law),
                     level = rule.law.level, rounding = rule.rounding](const Block<S>& block) {
    CellJudge<S> judge(*subspace, level, rounding);
    std::vector<Cell> bad;
    for (Index j = 0; j < block.cols; ++j) {
      judge.open(block, j);
      for (Index place = 0; place < length(judge.rows()); ++place) {
        if (judge.is_bad(place)) bad.push_back({judge.rows()[place], j});
      }
    }
    return bad;
  };
  return {find, pack(rule.fields())};
}

template <class S>
Sieve<S> sieve_from(const Message& recipe, Index rows) {
  CellRule<S> rule;
  auto fields = rule.fields();
  Unpacker(recipe).into(fields);
  if (!has_shape(rule.law, rows)) refuse_message();
  return sieve_of(std::move(rule));
}

template <class S>
SearchResult<S> search_without_bad_cells(Sample<S>& sample,
                                         const std::function<SearchResult<S>()>& search,
                                         double precision, Factors<S>& law) {
  Factors<S> next = first_law(sample);
  for (int count = 1;; ++count) {
    const double level = next.level;
    // As `cell_rule` will have it, so that a cell is judged alike in the fit and afterwards.
    const double rounding = std::max(level > 0 ? precision : kRoundingMargin * precision,
                                     kRoundingMargin * sample.matrix().epsilon);
    sample.set_sieve({});
    law = with_even_tails<S>(sample.columns(), {next, rounding});
    sample.set_sieve(sieve_of<S>({law, rounding}));
    SearchResult<S> found = search();
    next = law_of(sample, found);
    const bool settled = count > 1 && next.level >= kStillCleaning * level;
    if (settled || count == kMostSearches || sample.matrix().context.stopped()) return found;
  }
}

template <class S>
CellReport<S> report_cells(const ColumnSet<S>& all, const CellRule<S>& rule) {
  const Index m = all.rows(), n = all.size();
  require_room(bytes_of<S>(m, n) + bytes_of<double>(m, n) + bytes_of<bool>(m, n),
               "a verdict on each cell of a ", m, " x ", n, " matrix");
  CellReport<S> report{{m, n}, {m, n}, {m, n}};
  const Subspace<S> subspace(rule.law);
  const Reals& scale = all.reader().feature_scale();
  all.for_each([&](const Block<S>& block, Index first, int) {
    auto expected = as_eigen(report.expected).middleCols(first, block.cols);
    auto deviation = as_eigen(report.deviation).middleCols(first, block.cols);
    expected.setConstant(kNaN);
    deviation.setConstant(kNaN);
    CellJudge<S> judge(subspace, rule.law.level, rule.rounding);
    for (Index j = 0; j < block.cols; ++j) {
      judge.open(block, j);
      for (Index place = 0; place < length(judge.rows()); ++place) {
        const Index i = judge.rows()[place];
        expected(i, j) = judge.expected(place) * std::min(1.0, block.gain[j]) / scale[i];
        deviation(i, j) = judge.deviation(place);
        as_eigen(report.bad)(i, first + j) = judge.is_bad(place);
      }
    }
  });
  return report;
}

#define INSTANTIATE(S)                                                           \
  template CellRule<S> cell_rule<S>(const Model<S>&, double);                    \
  template Sieve<S> sieve_of<S>(CellRule<S>);                                    \
  template Sieve<S> sieve_from<S>(const Message&, Index);                        \
  template SearchResult<S> search_without_bad_cells<S>(                          \
      Sample<S>&, const std::function<SearchResult<S>()>&, double, Factors<S>&); \
  template CellReport<S> report_cells<S>(const ColumnSet<S>&, const CellRule<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
