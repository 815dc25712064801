// The search for the rank: add the directions that the residuals share, refine, drop those that
// chance explains, and repeat.
#pragma once

#include "fit/directions.hpp"
#include "input/sample.hpp"

namespace robustmc::detail {

/// The observations per feature that the search starts with. Exact data needs far fewer; this many
/// still show a subspace that only a twentieth of the columns lie in.
constexpr double kFirstCoverage = 200;

/// The smallest share of the columns that can be the clean ones: the floor of the weights.
constexpr double kLeastCleanShare = 0.1;

template <class S>
struct RankSearch {
  Refined<S> judge;  ///< With the directions that stand out, or as many as were asked for.
  Subspace<S> fill;  ///< With every direction that is not chance; rank 0 if there are no more.
  std::vector<double> spectrum;
};

template <class S>
RankSearch<S> search_rank(Context& context, Sample<S>& sample, const Subspace<S>& start,
                          const RecoverOptions& options, double precision);

}  // namespace robustmc::detail
