// Lowers the objective of model/objective.hpp at a fixed rank.
//
// This file chooses the strategies that the loop of descent.hpp follows, in this order:
//
//   even sweeps           while the gaps are scattered and the rank is high     even_sweeps.hpp
//   sweeps                until the gaps make them slow                         em_steps.hpp
//   variable projection   while it pays                                         projection.hpp
//   sweeps                to the end
//
//   RefineSettings settings;
//   settings.max_iter = 100;
//   Refined<S> state = refine(context, columns, start, settings);
#pragma once

#include "fit/descent.hpp"
#include "fit/feature_noise.hpp"

namespace robustmc::detail {

/// The smallest share of the columns that can be the clean ones.
constexpr double kLeastCleanShare = 0.1;

/// Directions beyond this many are weak: each costs more, and hardly moves the others.
constexpr Index kMostStrongRank = 8;

/// What a search may still spend, in observed entries times unknowns of a row, for each pass.
class Budget {
 public:
  explicit Budget(double work) : left_(work) {}
  void spend(double work) { left_ -= work; }
  bool is_spent() const { return left_ <= 0; }

 private:
  double left_;
};

struct RefineSettings : StoppingRule {
  /// Plain sweeps are known to be slow, so variable projection need not wait to see it.
  bool weakly_linked = false;
  /// The start is fitted already, and needs no step if it proves exact.
  bool may_be_exact = false;
  /// If given, each feature has a noise of its own within these. If not, the whitening is kept.
  const NoiseLimits* limits = nullptr;
  /// If not empty, only these columns count.
  Flags counted;
  /// The tails. By default they are as heavy as the least share of clean columns needs.
  std::optional<double> nu;
  /// If not empty, the floors of the noise start from these, so that objectives can be compared.
  Reals floors;
  /// If given, it is charged for each step. Once it is spent, only plain sweeps are taken.
  Budget* budget = nullptr;
};

/// A `guess` at the columns' coefficients on `start` only saves time.
template <class S>
Refined<S> refine(Context& context, const ColumnSet<S>& columns, Subspace<S> start,
                  const RefineSettings& settings, const Mat<S>& guess = {});

/// How the columns fit the subspace as it is, under equal noise.
template <class S>
Refined<S> evaluate(const ColumnSet<S>& columns, Subspace<S> subspace, double tol);

}  // namespace robustmc::detail
