#include "impute/ensemble.hpp"

namespace robustmc::detail {

template <class S>
Flags all_outputs(const Model<S>& model) {
  Flags all;
  for_each_predictor(model, [&](const Predictor<S>& predictor, Index first, Index count) {
    all.conservativeResize(first + count);
    all.tail(count) = predictor.outputs(model);
  });
  return all;
}

template <class S>
Flags all_category_outputs(const Model<S>& model) {
  Flags all = all_outputs(model);
  for_each_predictor(model, [&](const Predictor<S>& predictor, Index first, Index count) {
    all.segment(first, count) = predictor.category_outputs(model);
  });
  return all;
}

template <class S>
std::vector<Ensemble<S>> Ensemble<S>::for_threads(int count, const Model<S>& model,
                                                  const Flags& used, const Prepare& prepare) {
  std::vector<Ensemble> ensembles(count);
  const Batch<S> batch(model);
  for (Ensemble& ensemble : ensembles) {
    ensemble.batch_ = std::make_unique<Batch<S>>(batch);
    ensemble.outputs_.resize(used.size());
  }
  for_each_predictor(model, [&](const Predictor<S>& predictor, Index first, Index outputs) {
    if (!used.segment(first, outputs).any()) return;
    const ForecasterFactory<S> make = prepare(predictor, used.segment(first, outputs));
    for (Ensemble& ensemble : ensembles) {
      ensemble.factories_.push_back(make);
      Forecaster<S>* forecaster = ensemble.forecasters_.emplace_back(make()).get();
      for (Index number = 0; number < outputs; ++number)
        ensemble.outputs_[first + number] = {forecaster, number};
    }
  });
  return ensembles;
}

template <class S>
void Ensemble<S>::read(const Block<S>& block, bool with_spread, const Trial* trials) {
  batch_->set(block, with_spread, trials);
  for (const auto& forecaster : forecasters_) forecaster->read(*batch_);
}

template <class S>
void Ensemble<S>::open(Index j) {
  for (const auto& forecaster : forecasters_) forecaster->open(j);
}

#define INSTANTIATE(S)                                     \
  template class Ensemble<S>;                              \
  template Flags all_category_outputs<S>(const Model<S>&); \
  template Flags all_outputs<S>(const Model<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
