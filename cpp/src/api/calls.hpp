// The ways to begin a call: each checks the arguments, and gives `work` the opened matrix,
// with the options or the model that suit it.
#pragma once

#include "api/checks.hpp"
#include "api/operations.hpp"
#include "detect/cells.hpp"
#include "input/whole_matrix.hpp"
#include "measured/service.hpp"
#include "runtime/errors.hpp"

namespace robustmc::detail {

/// The model as it stands in every basis: with equal noise, and only a subspace to fill from.
template <class S>
FittedModel<S> free_of_features(const FittedModel<S>& model);

template <template <class> class Given, class S, class Options, class Work>
auto fitting(const Given<S>& given, const Options& options, Work work) {
  check(given);
  Index features = given.rows;
  if constexpr (std::is_same_v<Given<S>, MatrixView<S>>) {
    features = given.n_features();
    if (given.is_measured()) check_measured(options, given);
  }
  check(options, features, given.cols);
  check_bounds(options, given.rows, kIsComplex<S>);
  const bool has_basis = given.basis.of_column || given.basis.to_signals;
  check_categories(options, given.rows, kIsComplex<S>, has_basis);
  check_order(options, given.order, kIsComplex<S>, has_basis);
  Context context(options, options.random_seed);
  WholeMatrix<S> matrix(context, given);
  return work(matrix, options);
}

template <class S, class Given, class Work>
auto applying(const FittedModel<S>& model, const Given& given, const Execution& execution,
              Work work) {
  check(given);
  if constexpr (std::is_same_v<Given, MatrixView<S>>) {
    if (given.is_measured())
      refuse("categories mean nothing with a basis for each column, an operator or sigma");
  }
  check_measured_alike(model.measured, false, false);
  check_features(model.n_features(), given.rows);
  check(execution);
  Context context(execution);
  WholeMatrix<S> matrix(context, given);
  matrix.feature_scale = as_eigen(model.feature_scale);
  // Priors can use an entry of a feature that the fit has never seen.
  if (model.is_sparse()) matrix.feature_scale.setConstant(model.shared_scale());
  if (model.repairs_cells()) matrix.sieve = sieve_of(cell_rule(model, matrix.epsilon));
  return work(matrix, model);
}

/// In place of the other two, for a view that `is_measured`: work(a measured::Service).
template <class S, class Work>
auto measuring(const FittedModel<S>& model, const MatrixView<S>& view, const Execution& execution,
               Work work) {
  check(view);
  check(execution);
  check_measurable(model, view);
  std::optional<FittedModel<S>> freed;
  if (view.measured_by || view.basis.of_column) freed = free_of_features(model);
  const FittedModel<S>& applied = freed ? *freed : model;
  Context context(execution);
  WholeMatrix<S> matrix(context, view);
  const Operators<S> operators(context.pool, view);
  return work(
      measured::Service<S>(matrix, operators, applied, applied.min_value, applied.max_value));
}

/// As `applying`, with the filling learnt.
template <class S, class Work>
auto filling(const FittedModel<S>& model, const MatrixView<S>& matrix, const Execution& execution,
             Work work) {
  if (model.ordering.in_groups && !matrix.order.group)
    refuse("this fit goes by groups, so the samples must have theirs too");
  return applying(
      model, matrix, execution, [&](WholeMatrix<S>& local, const FittedModel<S>& usable) {
        check_cell_bounds(matrix, usable.min_value, usable.max_value);
        return usable.filling.is_pending() ? work(local, api::learn_filling(usable, execution))
                                           : work(local, usable);
      });
}

}  // namespace robustmc::detail
