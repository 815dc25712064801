// The passes that fit a Factorization. Neither keeps anything of a sample, so the parts of a
// distributed matrix need no state.
#pragma once

#include "bayes/factorization.hpp"

namespace robustmc::detail {

/// Entries that are set aside at random, to test the fit on.
struct HoldOut {
  double share = 0;
  Index salt = 0;

  /// Moves those of this column from `entries` to `held`.
  void split(Index column, Entries& entries, Entries& held) const;
  auto fields() { return std::tie(share, salt); }
};

struct SideSums {
  Mat<double> features;  ///< A column for each, as SumsLayout has it.
  PriorSums samples;

  auto parts() {
    return std::array{&features, &samples.products, &samples.covariances, &samples.totals};
  }
};

/// Solves each sample, and adds it to the sums of its features and of its prior.
struct SamplesPass : SummedPass<SamplesPass, SideSums> {
  static constexpr PassKind kKind = PassKind::samples;
  Factorization model;
  HoldOut hold_out;

  auto fields() { return std::tie(excluded, model, hold_out); }
  bool fits(Index rows) const { return model.is_sound(rows); }
  SideSums zero(Index rows) const;
  SideSums map(Context& context, const ColumnSet<double>& columns) const;
};

/// For each entry that was held out: its value, and the mean and the deviation of its forecast.
struct HeldOutPass {
  static constexpr PassKind kKind = PassKind::held_out;
  using Tested = std::vector<double>;  ///< Three numbers for each, in any order.
  Indices excluded;
  Factorization model;
  HoldOut hold_out;

  auto fields() { return std::tie(excluded, model, hold_out); }
  bool fits(Index rows) const { return model.is_sound(rows); }
  Tested map(Context& context, const ColumnSet<double>& columns) const;
  static Message encode(const Tested& tested, Index) { return pack(tested); }
  Tested merge(const Answers<double>& answers) const;
};

}  // namespace robustmc::detail
