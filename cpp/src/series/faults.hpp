// The bad cells of a series: spikes, and stuck sensors.
//
// A spike is far from what its neighbours and the other features predict, by the standard of its
// own feature's errors, and further than any cell beside it, which it drags along. It is no lasting
// change, which stays close to one neighbour and gives the other a large error too.
//
// A sensor is stuck if it repeats a value for far longer than its other ties make likely. The ends
// of a feature's range, such as no rain, never count, and nor do runs of a length that recurs.
#pragma once

#include "series/series_model.hpp"

namespace robustmc::detail {

/// The rows of SeriesModel::fault_limits.
constexpr Index kSpikeLimit = 0, kStuckLimit = 1, kSmallSpikeLimit = 2, kFaultLimits = 3;

struct Fault {
  Index feature, step;
  double expected;   ///< In working units.
  double deviation;  ///< In those of the forecast.
};

/// Sets the model's limits, from its first view.
void learn_fault_limits(ThreadPool& pool, const Schema<double>& schema, const Series& series,
                        SeriesModel& model);

/// Finds them, and makes gaps of them in the series.
std::vector<Fault> remove_faults(ThreadPool& pool, const Schema<double>& schema,
                                 const Ordering& ordering, const SeriesModel& model,
                                 Series& series);

}  // namespace robustmc::detail
