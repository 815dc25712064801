// Whether the gaps go with low or with high values.
//
// The missing values themselves cannot be seen. But where features rise and fall together, a
// sample's other values say how high its gaps would be. The tilt is the correlation between the
// share of a sample's gaps and the mean of its standardised values, beyond what complete features
// explain of both. With more features than samples, it is that of each feature's share and mean
// too.
#pragma once

#include "predictors/predictor.hpp"

namespace robustmc::detail {

/// 0 unless it is well beyond chance.
double tilt_of_gaps(const TrainingSet<double>& training, const DataModel<double>& model);

}  // namespace robustmc::detail
