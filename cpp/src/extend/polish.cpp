#include "extend/polish.hpp"

#include "fit/even_sweeps.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct PolishTuning {
  // Sweeps over every clean column. Two bring the error down to that of an oracle.
  Tunable<int> inlier_sweeps{"polish.inlier_sweeps", 2};
} polish_tuning;

template <class S>
Refined<S> refine_lightly(WorkingSet<S>& working_set, const Subspace<S>& start,
                          const SearchResult<S>& found, const Flags& clean,
                          const RecoverOptions& options) {
  // With nu at the number of observations, no column gets more than twice the usual weight.
  const Reals& observed = found.scoring.posterior.observed;
  RefineSettings settings;
  settings.nu = std::max(1.0, observed.sum() / std::max<double>(1, (observed > 0).count()));
  settings.tol = options.tol;
  settings.max_iter = options.max_iter;
  settings.weakly_linked = found.weakly_linked;
  settings.limits = found.limits ? &*found.limits : nullptr;
  settings.counted = clean;
  return refine(working_set.matrix().context, working_set.columns(), start, settings);
}

// Calls visit(numbers, count) for each array of the sums, as real numbers.
template <class S, class Visit>
void for_each_array(SweepSums<S>& sums, Visit visit) {
  if (sums.by_row.size() == 0) sums.by_row.setZero(sums.moment.size(), sums.right_sides.cols());
  const auto as_reals = [&](auto& array) {
    visit(reinterpret_cast<double*>(array.data()), array.size() * (kIsComplex<S> ? 2 : 1));
  };
  as_reals(sums.right_sides);
  as_reals(sums.moment);
  as_reals(sums.shared);
  as_reals(sums.by_row);
  visit(&sums.count, 1);
}

}  // namespace

template <class S>
SweepSums<S> InlierPass<S>::map(Context&, const ColumnSet<S>& all) const {
  const Subspace<S> start(factors);
  struct Worker {
    Projector<S> projector;
    Posterior<S> posterior;
  };
  std::vector<Worker> workers(all.pool().size(), {Projector<S>(start), {}});
  const auto add = [&](SweepSums<S>& sum, const Block<S>& block, Index, int worker) {
    auto& [projector, posterior] = workers[worker];
    posterior.resize(start.rank(), block.cols);
    infer(projector, block, 0, posterior);
    Reals weights =
        Objective{nu, 0}.weights(posterior, {factors.noise_variance, factors.noise_variance});
    const Reals distances = posterior.noise().sqrt(), dof = posterior.dof();
    for (Index j = 0; j < block.cols; ++j) {
      if (score<S>(cutoff, distances[j], dof[j]) > cutoff.threshold) weights[j] = 0;
    }
    sum.add(projector, block, 0, posterior, weights, even != 0);
  };
  return all.sum(SweepSums<S>(all.rows(), start.terms()), add);
}

template <class S>
Message InlierPass<S>::encode(SweepSums<S> sums, Index) {
  Message answer;
  for_each_array(sums, [&](const double* numbers, Index count) {
    answer.insert(answer.end(), numbers, numbers + count);
  });
  return answer;
}

template <class S>
SweepSums<S> InlierPass<S>::merge(const Answers<S>& answers) const {
  SweepSums<S> sums(answers.matrix.rows, length(factors.strength) + !factors.center.empty());
  Index size = 0;
  for_each_array(sums, [&](double*, Index count) { size += count; });
  const Message total = answers.sum(size);
  auto next = total.begin();
  for_each_array(sums, [&](double* numbers, Index count) {
    std::copy_n(next, count, numbers);
    next += count;
  });
  return sums;
}

template <class S>
Factors<S> polish_full_rank(WorkingSet<S>& working_set, const Subspace<S>& start,
                            const SearchResult<S>& found, const RecoverOptions& options) {
  return refine_lightly(working_set, start, found, {}, options).factors();
}

template <class S>
Factors<S> polish(WorkingSet<S>& working_set, const Subspace<S>& start,
                  const SearchResult<S>& found, const Screening& screening,
                  const RecoverOptions& options) {
  WholeMatrix<S>& matrix = working_set.matrix();
  const Refined<S> state = refine_lightly(working_set, start, found, screening.clean, options);
  if (working_set.is_whole()) return state.factors();
  Subspace<S> subspace = state.subspace;
  const bool even = suits_even_sweeps(working_set.columns(), subspace.terms());
  for (int sweep = 0; sweep < polish_tuning.inlier_sweeps() && !matrix.context.stopped(); ++sweep) {
    SweepSums<S> sums = matrix.run(InlierPass<S>{subspace.factors(state.noise_variance),
                                                 screening.cutoff, state.objective.nu, even});
    // Rare features keep their rows: the working set sought out their columns, and summed them
    // exactly.
    if (const Indices faint = sums.faint_rows(); !faint.empty())
      sums.replace_rows(faint, Mat<S>::Zero(sums.moment.size(), length(faint)));
    subspace = subspace_of_rows(subspace, solve_rows(matrix.context.pool, subspace, sums), sums,
                                Reals::Ones(matrix.rows));
  }
  return subspace.factors(state.noise_variance);
}

#define INSTANTIATE(S)                                                                      \
  template struct InlierPass<S>;                                                            \
  template Factors<S> polish_full_rank<S>(WorkingSet<S>&, const Subspace<S>&,               \
                                          const SearchResult<S>&, const RecoverOptions&);   \
  template Factors<S> polish<S>(WorkingSet<S>&, const Subspace<S>&, const SearchResult<S>&, \
                                const Screening&, const RecoverOptions&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
