// The fit of a sparse, noisy matrix, under priors on both sides and from all of its columns.
//
//   1. Take a census, and learn the tastes and the false raters.      bayes/learn_raters.hpp
//   2. Hold out some entries, and fit offsets alone: the baseline.    bayes/alternation.hpp
//   3. Add factors. Judge the samples, and go on without the outliers.
//   4. Test on the held-out entries, take them back, and finish.
#pragma once

#include "detect/subspace_model.hpp"
#include "fit/rank.hpp"
#include "robustmc/validation.hpp"

namespace robustmc::detail {

/// What is known before.
struct SparseStart {
  Indices outliers;  ///< Ascending.
  Index rank = 0;    ///< Directions that must have room.
  /// The values are marks on a scale, which ends at the lowest and the highest of them.
  bool are_ratings = false;
  int strays = 0;  ///< How often the fit has begun again, without raters whose marks left it.
};

/// Whether priors would improve on what the search has found in a sparse matrix.
bool needs_priors(const WorkingSet<double>& working, const SearchResult<double>& found,
                  const Flags& clean);

SparseStart start_from(WholeMatrix<double>& matrix, const SearchResult<double>& found,
                       const Cutoff& cutoff);

struct SparseFit {
  Columns<double> columns;
  Validation validation;
  std::vector<double> spectrum;
  Indices feature_groups;
  Status status = Status::converged;
};

/// Sets the model's `sparse`, `scoring`, `cutoff` and `feature_scale`. A feature with no entry is
/// hidden, in the matrix too.
SparseFit fit_sparse(WholeMatrix<double>& matrix, const SparseStart& start,
                     const RecoverOptions& options, SubspaceModel<double>& model);

}  // namespace robustmc::detail
