// What a RemoteMatrix asks of each part, and how the part answers. The fields of each message:
//
//   request   after the header and the feature scale   answer
//   fetch     columns                                  columns, counts, rows, values
//   search    features, wanted, salt, zeros_count      columns for each feature
//   link      parents                                  parents
//   sweep     subspace, the cutoff's numbers           the sums, bare so that they can be added
//   measure   subspace, rounding                       first, coefficients, scores, n_observed
#pragma once

#include "runtime/message.hpp"
#include "solvers/local_matrix.hpp"

namespace robustmc::detail {

enum Request : Index { kFetch, kSearch, kLink, kSweep, kMeasure };

/// Tells apart the versions and scalar types, whose messages mean nothing to each other.
template <class S>
Indices message_header() {
  const std::string text = joined(ROBUSTMC_VERSION, kIsComplex<S> ? " complex" : " real");
  return {text.begin(), text.end()};
}

template <class S>
void put(Message& message, const Subspace<S>& subspace) {
  const Factors<S> factors = subspace.factors();
  put(message, factors.directions.values);
  put(message, factors.strength);
  put(message, factors.center);
}

/// Calls visit(numbers, count) for each array of the sums, as real numbers.
template <class S, class Visit>
void for_each_array(SweepSums<S>& sums, Visit visit) {
  if (sums.by_row.size() == 0) sums.by_row.setZero(sums.moment.size(), sums.right_sides.cols());
  const auto as_reals = [&](auto& array) {
    visit(reinterpret_cast<double*>(array.data()), array.size() * (kIsComplex<S> ? 2 : 1));
  };
  as_reals(sums.right_sides);
  as_reals(sums.moment);
  as_reals(sums.shared);
  as_reals(sums.by_row);
  visit(&sums.count, 1);
}

/// Throws unless every number is below `limit`.
inline void require_below(const Indices& numbers, Index limit) {
  for (const Index number : numbers) {
    if (number >= limit) refuse_message();
  }
}

/// `first` is the number of the part's column 0.
template <class S>
Message answer_request(LocalMatrix<S>& part, Index first, const Message& request);

}  // namespace robustmc::detail
