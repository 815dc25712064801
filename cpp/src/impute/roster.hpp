// The forecasts of all the predictors in one row. A forecast's place there is its row in the
// weights, and lasts only as long as the process: what is stored goes by its name.
#pragma once

#include "predictors/predictor.hpp"

namespace robustmc::detail {

struct Roster {
  Roster() = default;
  /// The predictors must have learnt.
  template <class S>
  Roster(const Predictors<S>& predictors, const DataModel<S>& model) {
    for (const auto& [name, predictor] : predictors) add(name, predictor->outputs(model));
  }

  Index size() const { return length(names); }
  /// -1 if there is no such forecast.
  Index place_of(const std::string& name) const;
  /// A flag for each forecast, of which only this one's is set.
  Flags only(Index place) const;
  /// Those among all the flags that belong to the predictor of this name.
  Flags of_predictor(const std::string& name, const Flags& all) const;

  /// The forecasts that every model has.
  Index mean() const { return place_of("center/mean"); }
  Index median() const { return place_of("center/median"); }
  Index subspace() const { return place_of("subspace/full_rank"); }
  /// The one that goes by the other samples, or -1. It alone fills a fitted sample that is unusual:
  /// the others have learnt what most samples are like, and it what this one is. Without that, the
  /// tallest channels of `glass`, as samples, are filled a tenth worse.
  Index across() const { return place_of("across/covariance"); }

  Names names;  ///< The predictor's, a slash, and the output's.
  /// As in Output.
  Flags offered, gives_chances, by_feature, by_neighbours, by_order, by_others, draws;
  Indices chains;  ///< Those of different predictors differ.

 private:
  void add(const std::string& predictor, const std::vector<Output>& outputs);
};

/// The forecasts that any feature gives weight to.
inline Flags has_weight(const Matrix<double>& weights) {
  return (as_eigen(weights).array() > 0).rowwise().any();
}

}  // namespace robustmc::detail
