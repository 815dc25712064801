// Bad cells, for a sample with an operator or error bars. Whitened, it is a sample of a subspace of
// its own, which model/cell_judge.hpp judges like any other.
#pragma once

#include "measured/sample.hpp"

namespace robustmc::detail::measured {

struct CellLimits {
  double deviations;  ///< A cell within so many is not bad.
  double rounding;    ///< As in CellRule.
  bool is_exact;
};

/// For each cell of a reading, as in CellReport but in working units.
template <class S>
struct CellVerdicts {
  Vec<S> expected;
  Reals deviations;
  Flags bad;
};

/// `image` is A_j times the terms, at the reading's rows.
template <class S>
CellVerdicts<S> judge_cells(const Reading<S>& reading, MatIn<S> image,
                            const Parameters<S>& parameters, const CellLimits& limits);

}  // namespace robustmc::detail::measured
