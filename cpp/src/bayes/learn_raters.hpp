// Learns the model of raters.hpp, and with it the features' embedding.
//
// The tastes are the leading singular vectors of the pattern of entries, with each row and column
// divided by the root of its count. They are found by subspace iteration, in the same passes and
// without the suspects, who would otherwise become one more taste.
#pragma once

#include "bayes/census.hpp"
#include "bayes/raters.hpp"

namespace robustmc::detail {

struct RaterSums {
  /// A column for each feature, over the trusted raters: their number, and a step of the iteration.
  Mat<double> features;
  /// A column for each end of each feature, and a last one for all raters: see learn_raters.cpp.
  Mat<double> ends;
  Mat<double> pickings;  ///< The products of (1, mean embedding) with itself.
  Mat<double> kinds, honest, totals;

  auto parts() { return std::array{&features, &ends, &pickings, &kinds, &honest, &totals}; }
};

struct RatersPass : SummedPass<RatersPass, RaterSums> {
  static constexpr PassKind kKind = PassKind::raters;
  Marks marks;
  RaterModel model;
  double limit = 0;      ///< A rater with more evidence than this is not trusted.
  bool iterates = true;  ///< Whether the tastes are still being sought.

  auto fields() { return std::tie(excluded, marks, model, limit, iterates); }
  bool fits(Index rows) const { return model.is_sound(rows) && model.embedding.rows > 0; }
  RaterSums zero(Index rows) const;
  RaterSums map(Context& context, const ColumnSet<double>& columns) const;
};

/// From the columns of the census, which left the `excluded` out. The embedding gets at most
/// `size` rows, and the mean 0 over the entries.
RaterModel learn_raters(WholeMatrix<double>& matrix, const Census& census, const Indices& excluded,
                        Index size, double limit);

}  // namespace robustmc::detail
