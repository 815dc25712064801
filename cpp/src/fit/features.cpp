#include "fit/features.hpp"

#include "convex/seed.hpp"
#include "fit/sweep.hpp"
#include "input/feature_groups.hpp"
#include "linalg/statistics.hpp"
#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct GapsTuning {
  // A patchwork shows in its strongest directions, so this many are looked at: under noise, later
  // ones are often local for good reason.
  Tunable<Index> patch_directions{"gaps.patch_directions", 4};
  Tunable<Index> exact_patch_directions{"gaps.exact_patch_directions", 16};
  // A row is this many times less certain than its number of observations would make it. Scattered
  // gaps give 1 to 3, and gaps that depend on the values little more.
  Tunable<double> patch_inflation{"gaps.patch_inflation", 10};
  // That holds for this share of the features.
  Tunable<double> patch_share{"gaps.patch_share", 0.1};
  // The overlaps of columns vary this many times as much as by chance. Windows give 4 and more.
  Tunable<double> structured_overlap{"gaps.structured_overlap", 2};
} gaps_tuning;

}  // namespace

template <class S>
Reals count_features(const ColumnSet<S>& columns, const Flags& counted) {
  const Reals zero = Reals::Zero(columns.rows());
  return columns.sum(zero, [&](Reals& counts, const Block<S>& block, Index first, int) {
    for (Index j = 0; j < block.cols; ++j) {
      if (counted[first + j]) block.count_observed(j, counts);
    }
  });
}

template <class S>
SearchResult<S> without_rare_features(WorkingSet<S>& working_set, SearchResult<S> found,
                                      const Flags& clean) {
  Subspace<S>& judge = found.scoring.subspace;
  // A column that cannot be judged may be corrupt, so it counts only if none can be.
  const Flags judged = found.scoring.posterior.judged();
  const Flags blank = found.scoring.posterior.observed == 0;
  const Index unknowns = std::max<Index>(1, judge.terms());
  const Flags counted = judged.any() ? Flags(clean && (judged || blank)) : clean;
  const Flags known =
      count_features(working_set.columns(), counted) >= static_cast<double>(unknowns);
  if (known.all()) return found;
  const Index n_known = known.count();
  if (n_known < std::max<Index>(1, judge.rank())) {
    refuse("too few entries are observed for rank ", judge.rank(), ": only ", n_known,
           " features have the ", unknowns, " clean observations that it needs");
  }
  working_set.set_feature_scale(known.select(working_set.matrix().feature_scale, kNaN));
  judge = judge.restricted(known);
  if (found.full_rank.rank() > 0)
    found.full_rank =
        found.full_rank.leading(std::min(found.full_rank.rank(), n_known)).restricted(known);
  return found;
}

template <class S>
Indices group_features(WorkingSet<S>& working_set, const Flags& clean) {
  FeatureGroups groups(working_set.matrix().feature_scale);
  groups.add(working_set.columns(), clean);
  // The rest of the matrix is read only for links that the working set has no column for at all.
  if (!groups.is_connected() && !working_set.is_whole()) {
    FeatureGroups any = groups;
    any.add(working_set.columns());
    if (!any.is_connected()) groups.add(working_set.matrix().run(GroupPass<S>{groups.parents()}));
  }
  return groups.numbers();
}

template <class S>
bool is_chained(const ColumnSet<S>& columns, const Flags& counted, Index rank, Index terms) {
  const Reals counts = count_features(columns, counted);
  const Flags wanted = counts >= static_cast<double>(terms);
  if (rank == 0 || !wanted.any()) return true;
  // The first features are those that the most columns observe, among those of one full column.
  Flags known = Flags::Zero(columns.rows()), pinned = !counted;
  Index fullest = 0;
  Reals choice = counts;
  columns.for_each_in_order([&](const Block<S>& block, Index first, int) {
    Index best = -1;
    for (Index j = 0; j < block.cols; ++j) {
      if (counted[first + j] && block.column(j).observed() > fullest)
        fullest = block.column(best = j).observed();
    }
    if (best < 0) return;
    choice.setZero();
    block.column(best).for_each_observed([&](Index i, S) { choice[i] = counts[i]; });
  });
  for (const Index i : smallest(-choice, rank)) known[i] = true;

  Reals seen = Reals::Zero(columns.rows());
  for (bool grew = true; std::exchange(grew, false) && (wanted && !known).any();) {
    columns.for_each_in_order([&](const Block<S>& block, Index first, int) {
      const Index all = known.count();
      for (Index j = 0; j < block.cols; ++j) {
        if (pinned[first + j]) continue;
        const MaskedVector<S> column = block.column(j);
        Index listed = 0;
        for (Index p = 0; p < column.n_listed; ++p) listed += known[column.listed[p]];
        if ((column.packed ? listed : all - listed) < rank) continue;
        pinned[first + j] = grew = true;
        block.count_observed(j, seen);
      }
      known = known || seen >= static_cast<double>(terms);
    });
  }
  return !(wanted && !known).any();
}

template <class S>
bool has_structured_gaps(const ColumnSet<S>& columns) {
  // If a and b scattered places of m are listed, the number in both is hypergeometric.
  const auto m = static_cast<double>(columns.rows());
  double squares = 0, variance = 0;
  Indices shared;
  columns.for_each_in_order([&](const Block<S>& block, Index, int) {
    for (Index j = 1; j < block.cols; ++j) {
      const MaskedVector<S> x = block.column(j - 1), y = block.column(j);
      shared.clear();
      std::set_intersection(x.listed, x.listed + x.n_listed, y.listed, y.listed + y.n_listed,
                            std::back_inserter(shared));
      const auto a = static_cast<double>(x.n_listed), b = static_cast<double>(y.n_listed);
      squares += square(static_cast<double>(shared.size()) - a * b / m);
      variance += a * b * (1 - a / m) * (1 - b / m) / std::max(1.0, m - 1);
    }
  });
  return squares > gaps_tuning.structured_overlap() * variance;
}

template <class S>
bool is_patchwork(const ColumnSet<S>& columns, const Refined<S>& state, const Flags& counted,
                  bool exact) {
  const Index k = std::min(state.subspace.rank(), exact ? gaps_tuning.exact_patch_directions()
                                                        : gaps_tuning.patch_directions());
  if (k == 0 || !counted.any()) return false;
  const Subspace<S> leading = state.subspace.leading(k);
  Posterior<S> posterior;
  posterior.coefficients = scaled_rows<S>(state.posterior.coefficients.topRows(k),
                                          leading.strength[0] / leading.strength);
  posterior.covariance.setZero(packed_size(k), columns.size());
  const Reals sizes = posterior.coefficients.colwise().squaredNorm().transpose();
  const Reals votes =
      (counted && sizes > 0).select(sizes.max(median(to_vector(sizes))).inverse(), 0);
  const SweepSums<S> sums = sweep_sums(columns, leading, posterior, votes);
  const Mat<S> inverses = invert_rows(columns.pool(), sums);

  // With M the moment of the coefficients and M_i its part in feature i, the inflation is
  // trace(M_i^-1 M) / terms, times the share of the columns that observe the feature.
  const Flags judged = state.posterior.judged();
  const Reals seen = count_features(columns, judged);
  const Index terms = leading.terms();
  Index tested = 0, inflated = 0;
  for (Index i = 0; i < seen.size(); ++i) {
    if (seen[i] < kCoveragePerDirection * static_cast<double>(terms)) continue;
    double trace = 2 * real(inverses.col(i).dot(sums.moment));
    for (Index p = 0; p < terms; ++p)
      trace -=
          real(inverses(packed_diagonal(p, terms), i) * sums.moment[packed_diagonal(p, terms)]);
    ++tested;
    inflated += !(trace > 0 && trace * seen[i] < gaps_tuning.patch_inflation() *
                                                     static_cast<double>(terms * judged.count()));
  }
  return static_cast<double>(inflated) > gaps_tuning.patch_share() * static_cast<double>(tested);
}

#define INSTANTIATE(S)                                                                       \
  template Reals count_features<S>(const ColumnSet<S>&, const Flags&);                       \
  template SearchResult<S> without_rare_features<S>(WorkingSet<S>&, SearchResult<S>,         \
                                                    const Flags&);                           \
  template bool is_patchwork<S>(const ColumnSet<S>&, const Refined<S>&, const Flags&, bool); \
  template bool has_structured_gaps<S>(const ColumnSet<S>&);                                 \
  template Indices group_features<S>(WorkingSet<S>&, const Flags&);                          \
  template bool is_chained<S>(const ColumnSet<S>&, const Flags&, Index, Index);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
