// The model across samples: each feature is one draw over all the samples,
//
//   x_i ~ N(offset_i, scale_i T + noise I)
//
// With far more features than samples, the scatter T between samples is well determined and needs
// no rank, and a feature that is seen twice borrows all that the others show. Strong features vary
// otherwise than weak ones, as low frequencies do from high, so they are sorted into tiers by their
// size, each with a T of its own. All is learnt by EM. Many samples are taken in overlapping runs.
#pragma once

#include "linalg/types.hpp"
#include "runtime/thread_pool.hpp"

namespace robustmc::detail {

struct AcrossOptions {
  /// Each feature has a free offset. Without, it is drawn towards zero, as suits a coefficient.
  bool has_offsets = false;
  /// The noise is learnt and taken out. Without, it is a part of T, and observed values stay.
  bool has_noise = false;
  bool with_variances = false;
  bool with_misses = false;  ///< This needs `has_noise`.
  Flags wanted = {};         ///< If given, only these features are estimated.
};

/// Its matrices are laid out like the values. A feature with no value gets zeros.
template <class S>
struct AcrossEstimate {
  Mat<S> means;
  Mat<float> deviations;  ///< Of the gaps, over `unit`.
  /// For the strongest features: how far each observed value is from what the other samples
  /// predict, squared and in some unit. NaN elsewhere.
  Mat<float> misses;
  double unit = 1;
  double noise = 0;  ///< Its standard deviation.
};

namespace across {
template <class S>
struct Tier;
}

/// What was learnt for each run of samples, without noise.
template <class S>
struct AcrossTiers {
  std::vector<std::vector<across::Tier<S>>> by_run;
  double unit = 0;
};

/// `values` has a column for each feature and a row for each sample, with NaN in the gaps. `tiers`,
/// if given, keeps what is learnt. What it holds already must come from some of the same values,
/// and serves again unless the others change the unit, or make a constant feature vary.
template <class S>
AcrossEstimate<S> estimate_across(ThreadPool& pool, const Mat<S>& values,
                                  const AcrossOptions& options, AcrossTiers<S>* tiers = nullptr);

}  // namespace robustmc::detail
