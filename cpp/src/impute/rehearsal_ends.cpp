#include "impute/rehearsal_ends.hpp"

#include "runtime/tunable.hpp"

namespace robustmc::detail {
namespace {

const struct EndsTuning {
  // Shorter runs come to an end by chance as often in the rehearsal. Longer ones count from this
  // share of all the gaps on.
  Tunable<Index> least_steps{"ends.least_steps", 2};
  Tunable<double> least_share{"ends.least_share", 0.05};
  // A round takes an end from about this share of the groups, or else of the features.
  Tunable<double> staged_share{"ends.staged_share", 0.25};
} ends_tuning;

constexpr Index kManyGroups = 8;
// One in so many features or groups gets a made-up end, which takes one in so many steps.
constexpr Index kMadeUpOneIn = 8, kLeastMadeUpSteps = 4;
constexpr Index kWholeGroup = std::numeric_limits<Index>::max();

}  // namespace

EndGaps::EndGaps(const Eigen::ArrayXX<bool>& observed, const Indices& group_of)
    : observed_(observed),
      gaps_(Eigen::ArrayXX<bool>::Zero(observed.rows(), observed.cols())),
      beyond_(Reals::Zero(observed.cols())) {
  for (Index t = 0; t < length(group_of); ++t) {
    if (t == 0 || group_of[t] != group_of[t - 1]) starts_.push_back(t);
  }
  starts_.push_back(length(group_of));
  for (Index i = 0; i < observed.cols(); ++i) {
    if (observed.col(i).any()) seen_.push_back(i);
  }
  for (Index g = 0; g < groups(); ++g) {
    for (const bool is_late : {false, true}) {
      Loss loss{g, is_late};
      for (const Index i : seen_) {
        const auto [first, end] = span(i, g);
        const Index steps = is_late ? starts_[g + 1] - end : first - starts_[g];
        if (steps < ends_tuning.least_steps) continue;
        const bool is_staged = end > first || has_many_groups();
        if (end > first || !is_staged)
          beyond_[i] += static_cast<double>(std::max<Index>(0, steps - (end - first)));
        if (!is_staged) continue;
        loss.steps.emplace_back(i, end > first ? steps : kWholeGroup);
        gaps_.col(i).segment(is_late ? end : starts_[g], steps).setOnes();
      }
      if (!loss.steps.empty()) losses_.push_back(std::move(loss));
    }
  }
  // Among many groups, others show what one of them has not.
  if (has_many_groups()) beyond_.setZero();
  const Index all_gaps = observed.rows() * length(seen_) - observed.count();
  if (static_cast<double>(gaps_.count()) >= ends_tuning.least_share * static_cast<double>(all_gaps))
    return;
  losses_.clear();
  gaps_.setZero();
}

bool EndGaps::has_many_groups() const { return groups() >= kManyGroups; }

std::pair<Index, Index> EndGaps::span(Index i, Index group) const {
  Index first = starts_[group], end = starts_[group + 1];
  while (first < end && !observed_(first, i)) ++first;
  while (end > first && !observed_(end - 1, i)) --end;
  return {first, end};
}

void EndGaps::stage(const Loss& loss, const Indices& features, std::vector<GapRun>& runs) const {
  for (const auto& [lost, wanted] : loss.steps) {
    const auto [first, end] = span(features[lost], loss.group);
    const Index steps = wanted == kWholeGroup ? end - first : std::min(wanted, (end - first) / 2);
    runs.push_back({features[lost], loss.is_late ? end - steps : first, steps});
  }
}

EndGaps::Loss EndGaps::made_up(Index group, Random& random) const {
  Loss loss{group, random.below(2) == 1};
  const Index steps = (starts_[group + 1] - starts_[group]) / kMadeUpOneIn;
  if (steps < kLeastMadeUpSteps) return loss;
  for (const Index k : RandomOrder(length(seen_), Random(random.next()))
                           .first(divide_up(length(seen_), kMadeUpOneIn)))
    loss.steps.emplace_back(seen_[k], steps);
  return loss;
}

std::vector<GapRun> EndGaps::staged(Index round, Random& random) const {
  std::vector<GapRun> runs;
  Indices features = consecutive(observed_.cols());
  if (!are_real()) {
    for (Index g = round % std::min(groups(), kMadeUpOneIn); g < groups(); g += kMadeUpOneIn)
      stage(made_up(g, random), features, runs);
  } else if (has_many_groups()) {
    for (Index g = 0; g < groups(); ++g) {
      if (random.uniform() > ends_tuning.staged_share) continue;
      Loss loss = losses_[random.below(length(losses_))];
      loss.group = g;
      stage(loss, features, runs);
    }
  } else {
    for (Loss loss : losses_) {
      loss.is_late ^= round == 1;
      const auto copies =
          static_cast<Index>(ends_tuning.staged_share * static_cast<double>(seen_.size()) /
                             static_cast<double>(loss.steps.size()));
      for (Index copy = 0; copy < std::max<Index>(1, copies); ++copy) {
        const Index shift = round < 2 && copy == 0 ? 0 : random.below(length(seen_));
        for (Index k = 0; k < length(seen_); ++k)
          features[seen_[k]] = seen_[(k + shift) % length(seen_)];
        stage(loss, features, runs);
      }
    }
  }
  return runs;
}

}  // namespace robustmc::detail
