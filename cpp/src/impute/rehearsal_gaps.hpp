// Chooses the observed cells to hide, so that they are missing in the way that the real gaps are.
//
// Half of the tested cells go to the features in proportion to their real gaps, and half evenly,
// for the samples still to come. A tested cell of feature i then borrows the gaps of a random
// column that lacks i. Of those, it takes feature k with the chance (q - p) / (q (1 - p)), where q
// is the share of k that is missing where i is, and p where i is not. With its column's own gaps, k
// is then missing beside it with the chance q, as it is beside a real gap. Copies of the column
// lose the same cells. Some cells of categories borrow nothing: a draw fills the gaps one by one,
// so it asks for a category when those beside it are known.
#pragma once

#include "predictors/training_set.hpp"
#include "runtime/random.hpp"

namespace robustmc::detail {

/// The cells that are hidden at one time: few enough that the rest still teach the same model.
struct Round {
  std::vector<Cell> tested;  ///< The cells of a column are adjacent.
  Indices hidden;            ///< The places in the sample of those, and of all that go with them.
  Indices eased =
      {};  ///< The columns that were spared such gaps. They do not count in stated errors.
  /// In time order, for each tested cell: a number for its run of hidden cells, and whether that is
  /// a staged end.
  Indices runs = {};
  std::vector<bool> staged = {};
};

struct Plan {
  std::vector<Round> rounds;
  /// Features whose real gaps no column can take on, as when two sets of them are never seen
  /// together. Their cells are hidden alone, which says nothing of those gaps.
  Flags unrehearsable;
  /// In time order, for each feature: the shares of its gaps that lie at the ends, and that lie
  /// further out than a rehearsal can go.
  Reals at_ends = {}, beyond = {};
};

/// Only features that vary are tested.
template <class S>
Plan plan_rehearsal(ThreadPool& pool, const TrainingSet<S>& training, const Flags& varies,
                    Random random);

}  // namespace robustmc::detail
