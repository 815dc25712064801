// Stages the ends of a series for the rehearsal: a feature that starts late or stops early. Such a
// gap has values on one side only, so it is hidden at an end again, at its real length.
//
// Among many groups, one group's ends are put on others. Otherwise they are put on the same
// features, next to the real gap and then at the other end, and on other features at the same
// times. A series with no such gaps gets a few, for the samples still to come.
#pragma once

#include "linalg/types.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail {

/// Adjacent cells of one feature, among the samples in order.
struct GapRun {
  Index feature, first, steps;
};

class EndGaps {
 public:
  /// `observed` has a row for each sample in order, and `groups` their groups. It must outlive
  /// this.
  EndGaps(const Eigen::ArrayXX<bool>& observed, const Indices& groups);

  /// The gaps at the ends, if they are enough to count. Otherwise none.
  const Eigen::ArrayXX<bool>& gaps() const { return gaps_; }
  bool are_real() const { return !losses_.empty(); }
  /// For each feature, its gaps that lie further from its values than those have lasted.
  const Reals& beyond() const { return beyond_; }

  std::vector<GapRun> staged(Index round, Random& random) const;

 private:
  // What one group lacks at one of its ends.
  struct Loss {
    Index group;
    bool is_late;
    std::vector<std::pair<Index, Index>> steps = {};  // of some features
  };

  Index groups() const { return length(starts_) - 1; }
  bool has_many_groups() const;
  // From the first value of a feature in a group, up to after the last.
  std::pair<Index, Index> span(Index i, Index group) const;
  // Feature i loses what `features[i]` has lost.
  void stage(const Loss& loss, const Indices& features, std::vector<GapRun>& runs) const;
  Loss made_up(Index group, Random& random) const;

  const Eigen::ArrayXX<bool>& observed_;
  Indices starts_, seen_;  // of the groups; the features that have a value
  Eigen::ArrayXX<bool> gaps_;
  Reals beyond_;
  std::vector<Loss> losses_;
};

}  // namespace robustmc::detail
