// The rank, for samples with an operator or error bars. Directions are added from the residuals,
// EM refines them, and those go that do not pay for their parameters by Akaike's criterion.
#pragma once

#include "measured/em.hpp"
#include "runtime/context.hpp"

namespace robustmc::detail::measured {

template <class S>
class Search {
 public:
  /// `precision` is the relative residual that is rounding.
  Search(Context& context, const RecoverOptions& options, double precision)
      : context_(context), options_(options), precision_(precision) {}

  /// At rank 0, from a centre that has one column or none.
  Em<S> start(const ReadingSet<S>& set, const Mat<S>& center);
  Em<S> with_rank(Em<S> em);
  /// Refines it, and drops the directions that are not needed.
  void settle(Em<S>& em);
  /// Steps until the objective is level. Sets the status.
  void conclude(Em<S>& em, bool learns_terms = true);
  /// For an exact fit: one that more samples fit, if it finds one.
  Em<S> with_near_samples(Em<S> em);

  /// Whether more samples fit to rounding than the subspace could pass through by choice.
  bool is_exact(const Em<S>& em) const;
  /// The same of the samples that are `chosen`, whatever their residuals.
  static bool overdetermine(const Em<S>& em, const std::function<bool(Index)>& chosen);
  /// Whether the samples have so few distinct operators that other subspaces may fit them as well.
  static bool has_few_operators(const Em<S>& em);
  /// The share of the samples' degrees of freedom that the parameters take.
  static double used_share(const Em<S>& em, Index rank);

  Status status = Status::converged;

 private:
  // Steps until `is_done(the last gain)`. False if the iterations ran out first.
  bool descend(Em<S>& em, bool learns_terms, const std::function<bool(double)>& is_done);
  bool fits(const SamplePosterior<S>& posterior) const;
  void choose_tails(Em<S>& em) const;
  Reals margins(const Em<S>& em) const;
  Index most_rank(const Em<S>& em) const;

  Context& context_;
  const RecoverOptions& options_;
  double precision_;
};

}  // namespace robustmc::detail::measured
