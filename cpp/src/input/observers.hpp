#pragma once

#include "input/parts.hpp"

namespace robustmc::detail {

/// The pass that finds, for each of some features, a random few of the columns that observe it.
///
/// Each column draws a lot from its number and `salt`, and the lowest lots are kept. The result
/// therefore depends neither on the order of reading nor on how the matrix is split.
template <class S>
struct ObserverPass {
  static constexpr PassKind kKind = PassKind::observers;
  /// For each feature; numbered as in the whole matrix.
  using Observers = std::vector<Indices>;

  Indices features;
  Index wanted = 0;  ///< For each feature.
  Index salt = 0;
  bool zeros_count = false;  ///< Whether a column of zeros will do.

  auto fields() { return std::tie(features, wanted, salt, zeros_count); }
  bool fits(Index rows) const { return all_below(features, rows); }
  Observers map(Context& context, const ColumnSet<S>& all) const;
  static Message encode(const Observers& observers, Index) { return pack(observers); }
  Observers merge(const Answers<S>& answers) const;

 private:
  void keep_lowest(Indices& found) const;
  void add(Observers& sum, const Observers& other) const;
};

}  // namespace robustmc::detail
