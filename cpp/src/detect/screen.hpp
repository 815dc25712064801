// The first verdict, on the sample: which of its columns are clean.
#pragma once

#include "detect/cutoff.hpp"
#include "fit/rank.hpp"

namespace robustmc::detail {

struct Screening {
  Cutoff cutoff;
  Flags clean;
  bool has_second_regime = false;  ///< See regime.hpp. The cutoff then takes it in.
};

/// `features` is the number that are not hidden.
template <class S>
Screening screen(const ColumnSet<S>& columns, const SearchResult<S>& found, Index features,
                 double false_alarm, double precision);

/// The cutoff for all the columns of a noisy matrix, whose scores are still plain distances.
template <class S>
Cutoff final_cutoff(const Columns<S>& columns, const SearchResult<S>& found, bool has_second_regime,
                    Index features, double false_alarm, double precision);

}  // namespace robustmc::detail
