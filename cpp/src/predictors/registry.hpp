// The list of the predictors. A new one is its file in this folder, and its name here.
#pragma once

#include "predictors/predictor.hpp"

/// They learn in this order, and are stored under these names.
#define ROBUSTMC_FOR_EACH_PREDICTOR(USE) \
  USE(center)                            \
  USE(subspace)                          \
  USE(factorization)                     \
  USE(mixture)                           \
  USE(covariance)                        \
  USE(across)                            \
  USE(neighbours)                        \
  USE(parallel)                          \
  USE(regression)                        \
  USE(classes)                           \
  USE(order)

namespace robustmc::detail {

#define DECLARE(name) \
  template <class S>  \
  std::shared_ptr<Predictor<S>> make_##name##_predictor();
ROBUSTMC_FOR_EACH_PREDICTOR(DECLARE)
#undef DECLARE

/// One of each, which has learnt nothing yet.
template <class S>
Predictors<S> fresh_predictors() {
#define MAKE(name) {#name, make_##name##_predictor<S>()},
  return {ROBUSTMC_FOR_EACH_PREDICTOR(MAKE)};
#undef MAKE
}

}  // namespace robustmc::detail
