#include "detect/polish.hpp"

#include "detect/cutoff.hpp"

namespace robustmc::detail {
namespace {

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
SweepSums<S> sum_inliers(const ColumnSet<S>& columns, const Subspace<S>& start,
                         const Cutoff& cutoff) {
  const double typical_noise = square(cutoff.threshold / allowance(cutoff, cutoff.dof));
  struct Worker {
    Projector<S> projector;
    Posterior<S> posterior;
    Reals weights;
  };
  std::vector<Worker> workers(columns.pool().size(), {Projector<S>(start), {}, {}});
  const auto add = [&](SweepSums<S>& sum, const Block<S>& block, Index, int worker) {
    auto& [projector, posterior, weights] = workers[worker];
    posterior.resize(start.rank(), block.cols);
    infer(projector, block, 0, posterior);
    weights = posterior.noise.max(typical_noise).inverse();
    for (Index j = 0; j < block.cols; ++j) {
      const double level = score<S>(cutoff, std::sqrt(posterior.noise[j]), posterior.dof[j]);
      if (level > cutoff.threshold || posterior.noise[j] == 0) weights[j] = 0;
    }
    sum.add(projector, block, 0, posterior, weights);
  };
  return columns.sum(SweepSums<S>(columns.rows(), start.rank() + start.centered()), add);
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
Subspace<S> polished(ThreadPool& pool, const Subspace<S>& start, SweepSums<S> sums) {
  // Rare features keep their rows: the sample sought out their columns, and summed them exactly.
  if (const Indices starved = sums.starved_rows(); !starved.empty()) {
    sums.replace_rows(starved, Mat<S>::Zero(sums.moment.size(), length(starved)));
  }
  return subspace_of_rows(start, solve_rows(pool, start, sums), sums);
}

#define INSTANTIATE(S)                                                                          \
  template struct InlierPass<S>;                                                                \
  template SweepSums<S> sum_inliers<S>(const ColumnSet<S>&, const Subspace<S>&, const Cutoff&); \
  template Subspace<S> polished<S>(ThreadPool&, const Subspace<S>&, SweepSums<S>);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
