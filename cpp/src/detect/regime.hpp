// Tells a second regime, such as a machine that now and then runs, from corruption.
//
// Corrupt columns have lost their structure. If the columns above the cutoff have as much of it as
// those below, for their size, they are only larger.
#pragma once

#include "fit/rank.hpp"

namespace robustmc::detail {

/// `found.scoring` must be refined on these columns.
template <class S>
bool is_second_regime(const ColumnSet<S>& columns, const SearchResult<S>& found,
                      const Flags& clean);

}  // namespace robustmc::detail
