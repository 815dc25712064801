// The forecasts of all the predictors, in one row, as the weights of a Filling number them.
#pragma once

#include "predictors/predictor.hpp"

namespace robustmc::detail {

/// Predictor::outputs of each predictor in turn.
template <class S>
Flags all_outputs(const Model<S>& model);

/// Predictor::category_outputs likewise.
template <class S>
Flags all_category_outputs(const Model<S>& model);

/// The number of the last forecasts, which go by the samples' order.
template <class S>
Index order_outputs(const Model<S>& model) {
  return order_predictor<S>().outputs(model).size();
}

/// The forecasts that any feature gives weight to.
inline Flags has_weight(const Matrix<double>& weights) {
  return as_eigen(weights).rowwise().maxCoeff().array() > 0;
}

/// Calls visit(predictor, first, count) with the places of each one's forecasts.
template <class S, class Visit>
void for_each_predictor(const Model<S>& model, Visit visit) {
  Index first = 0;
  for (const Predictor<S>* predictor : predictors<S>()) {
    const Index count = predictor->outputs(model).size();
    visit(*predictor, first, count);
    first += count;
  }
}

/// It holds scratch memory: use one for each thread.
template <class S>
class Ensemble {
 public:
  using Prepare = std::function<ForecasterFactory<S>(const Predictor<S>&, const Flags& used)>;

  /// One for each thread, of the forecasts that are `used`. The model must outlive them.
  static std::vector<Ensemble> for_threads(int count, const Model<S>& model, const Flags& used,
                                           const Prepare& prepare);

  void read(const Block<S>& block, bool with_spread, const Trial* trials = nullptr);
  void open(Index j);
  Batch<S>& batch() const { return *batch_; }

  /// As in Forecaster.
  S mean(Index place, Index i) const {
    return outputs_[place].forecaster->mean(outputs_[place].number, i);
  }
  S median(Index place, Index i) const {
    return outputs_[place].forecaster->median(outputs_[place].number, i);
  }
  Forecast forecast(Index place, Index i) const {
    return outputs_[place].forecaster->forecast(outputs_[place].number, i);
  }
  void chances(Index place, Index i, Eigen::Map<Reals> out) const {
    outputs_[place].forecaster->chances(outputs_[place].number, i, out);
  }
  void draw(Index place, std::uint64_t number, Random& random, S* out) {
    outputs_[place].forecaster->draw(outputs_[place].number, number, random, out);
  }

 private:
  struct Output {
    Forecaster<S>* forecaster;
    Index number;
  };

  std::unique_ptr<Batch<S>> batch_;
  std::vector<ForecasterFactory<S>> factories_;  // which may own what their forecasters read
  std::vector<std::unique_ptr<Forecaster<S>>> forecasters_;
  std::vector<Output> outputs_;
};

}  // namespace robustmc::detail
