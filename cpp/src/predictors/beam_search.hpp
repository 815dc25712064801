// What the trees say of the gaps of one sample.
#pragma once

#include "predictors/forest.hpp"

namespace robustmc::detail {

/// A sample goes down each tree along the few components that are likely for it. This holds scratch
/// memory: use one for each thread.
class BeamSearch {
 public:
  /// `depths` has the number of levels that are wanted on the plain scale, and on the warped one.
  BeamSearch(const Mixtures& mixtures, std::array<Index, 2> depths);

  /// `values` has every variable, with NaN in the gaps. If `left_out` is a record's number, only
  /// the trees that learnt without it are asked. Only runs with a gap that is `wanted` are, if
  /// given. Without `with_spread`, the variances on the plain scale mean nothing.
  void predict(const double* values, bool with_spread, Index left_out = -1,
               const Flags* wanted = nullptr);
  /// Of the average over the trees of one level, for a gap of the last sample.
  const Moments& moments(Index feature, bool warped, Index level) const {
    return moments_[(2 * feature + warped) * forest_.mixtures.levels + level];
  }

  /// Draws the gaps together from one level of the model that `number` picks, into `out`, which has
  /// every feature. The last sample predicted must be this one.
  void draw(const double* values, bool warped, std::uint64_t number, Index level, Random& random,
            double* out);

 private:
  struct Visit {
    Index component;
    double log_density, share;
    Index slot;  // in slots_ once it is in the beam, and before that in conditioned_
    bool is_new;
  };

  bool load(const double* values, Index run, bool warped);
  Visit visit(Index component, Index place);
  void keep(Visit& visit);
  void start(Index run, bool warped, Index tree);
  void step_down();

  Forest forest_;
  std::array<Index, 2> depths_;
  std::vector<Conditioned> conditioned_;
  bool with_variance_ = true;
  std::vector<double> values_;  // of the run, on the scale of its trees
  Indices gaps_;
  std::vector<Visit> beam_, next_;
  std::vector<Moments> slots_;  // for each visit in this tree, the moments of each gap
  std::vector<Moments> moments_;
};

}  // namespace robustmc::detail
