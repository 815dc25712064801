// Fresh starts, for gaps that leave the objective with many optima.
//
// This is multistart with a rule for stopping: an optimum is trusted once two independent starts
// have reached it (the RUSSO rule of Hong and Fitzgibbon 2015, "Secrets of matrix factorization").
// Two starts that are as good, but are different subspaces, show that the gaps do not determine it.
//
//   const auto another = [&] { return refine(context, columns, fresh_start(...), settings); };
//   Refined<S> best = best_of_starts<S>(context, columns, first, another, precision, tolerance);
#pragma once

#include "fit/refine.hpp"

namespace robustmc::detail {

/// Least squares from random directions, with the centre and the noise of `like`. No column weighs
/// more than a typical one, and if `counted` is not empty only those that it marks have any weight.
template <class S>
Subspace<S> fresh_start(Context& context, const ColumnSet<S>& columns, const Subspace<S>& like,
                        Index rank, const Flags& counted = {});

/// Above 0 if `a` is the better fit, below if `b` is, and 0 if they are as good: they fit as many
/// columns to `precision`, or else their values are within `tolerance`.
template <class S>
int compare_fits(const Refined<S>& a, const Refined<S>& b, double precision, double tolerance);

/// Tries `another` until the best fit has been reached twice. Its status is `ambiguous` if it never
/// was, or if the two differ as subspaces.
template <class S>
Refined<S> best_of_starts(Context& context, const ColumnSet<S>& columns, Refined<S> first,
                          const std::function<Refined<S>()>& another, double precision,
                          double tolerance);

}  // namespace robustmc::detail
