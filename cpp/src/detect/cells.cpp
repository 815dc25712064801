#include "detect/cells.hpp"

#include "detect/cell_model.hpp"
#include "detect/cutoff.hpp"
#include "runtime/memory.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

struct CellSearchTuning {
  // Searches go on while each cuts the noise variance to this share, which shows that bad cells
  // made up most of it, but there are at most so many.
  Tunable<double> still_cleaning{"cells.still_cleaning", 0.5};
  Tunable<int> most_searches{"cells.most_searches", 8};
} cell_search_tuning;

// Each feature on its own, which finds the cells that are gross enough to mislead a search.
template <class S>
Factors<S> first_law(const WorkingSet<S>& working) {
  const Index m = working.columns().rows();
  const FeatureStatistics<S> features = working.statistics();
  const double typical = std::exp(features.spread.log().mean());
  return Subspace<S>(Mat<S>(m, 0), {}, features.median, typical / features.spread)
      .factors(square(typical));
}

template <class S>
Factors<S> law_of(const WorkingSet<S>& working, const SearchResult<S>& found) {
  if (found.exact) return found.scoring.subspace.factors(0);
  const Subspace<S>& fullest =
      found.full_rank.rank() > 0 ? found.full_rank : found.scoring.subspace;
  return doubting_law(fullest, typical_variance(working.columns(), fullest));
}

}  // namespace

template <class S>
CellRule<S> cell_rule(const SubspaceModel<S>& model, double epsilon) {
  const double rounding = std::max(model.cutoff.precision, kRoundingMargin * epsilon);
  if constexpr (!kIsComplex<S>) {
    if (model.cell_model.is_learnt()) return rule_of(model.cell_model, rounding);
  }
  if (model.repairs_cells()) return {model.cells, rounding};
  if (model.cutoff.is_exact()) return {Subspace<S>(model.scoring).factors(0), rounding};
  const Factors<S>& fullest = model.fullest();
  const double noise_variance =
      fullest.noise_variance > 0 ? fullest.noise_variance : square(typical_distance(model.cutoff));
  const Subspace<S> law(fullest);
  return {
      fullest.whitening.empty() ? law.factors(noise_variance) : doubting_law(law, noise_variance),
      rounding};
}

template <class S>
Sieve<S> sieve_of(CellRule<S> rule) {
  const auto find = [subspace = std::make_shared<const Subspace<S>>(rule.law),
                     shared = std::make_shared<const CellRule<S>>(rule)](const Block<S>& block) {
    CellJudge<S> judge(*subspace, *shared);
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
  const Index count = length(rule.scales) / CellScale::kSize;
  CellModel model{{CellScale::kSize, count}, {}, rule.value_starts, rule.values};
  if constexpr (!kIsComplex<S>) model.law = rule.law;
  if (!has_shape(rule.law, rows) || count * CellScale::kSize != length(rule.scales) ||
      !is_sound(model, rows))
    refuse_message();
  return sieve_of(std::move(rule));
}

template <class S>
SearchResult<S> search_without_bad_cells(WorkingSet<S>& working,
                                         const std::function<SearchResult<S>()>& search,
                                         double precision, double false_alarm,
                                         SubspaceModel<S>& model) {
  Factors<S> next = first_law(working);
  for (int count = 1;; ++count) {
    const double noise_variance = next.noise_variance;
    // As `cell_rule` will have it, so that a cell is judged alike in the fit and afterwards.
    const double rounding = std::max(noise_variance > 0 ? precision : kRoundingMargin * precision,
                                     kRoundingMargin * working.matrix().epsilon);
    model.cells = next;
    working.set_sieve(sieve_of<S>({next, rounding}));
    SearchResult<S> found = search();
    next = law_of(working, found);
    const bool settled =
        count > 1 && next.noise_variance >= cell_search_tuning.still_cleaning * noise_variance;
    if (!settled && count < cell_search_tuning.most_searches && !working.matrix().context.stopped())
      continue;
    if constexpr (!kIsComplex<S>) {
      if (found.exact) return found;
      // Those rounds spared nothing, so that the law would owe nothing to bad cells.
      const Sieve<S> strict = working.matrix().sieve;
      working.set_sieve({});
      model.cell_model =
          learn_cell_model(working.matrix().context, working.columns(), next, false_alarm, true);
      working.set_sieve(model.cell_model.is_learnt() ? sieve_of(rule_of(model.cell_model, rounding))
                                                     : strict);
      if (model.cell_model.is_learnt()) return search();
    }
    return found;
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
    CellJudge<S> judge(subspace, rule);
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

#define INSTANTIATE(S)                                                                             \
  template CellRule<S> cell_rule<S>(const SubspaceModel<S>&, double);                              \
  template Sieve<S> sieve_of<S>(CellRule<S>);                                                      \
  template Sieve<S> sieve_from<S>(const Message&, Index);                                          \
  template SearchResult<S> search_without_bad_cells<S>(                                            \
      WorkingSet<S>&, const std::function<SearchResult<S>()>&, double, double, SubspaceModel<S>&); \
  template CellReport<S> report_cells<S>(const ColumnSet<S>&, const CellRule<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
