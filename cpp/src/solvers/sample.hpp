#pragma once

#include "basis/column_set.hpp"
#include "runtime/context.hpp"

namespace robustmc::detail {

/// The random columns that the subspace is learnt from. It only ever grows.
///
/// Its size is counted in observations per feature, since that is what determines a row of the
/// subspace. Columns that observe a rare feature are sought out.
template <class S>
class Sample {
 public:
  /// Zero columns say nothing of a subspace through the origin: they count only if `affine`.
  Sample(Context& context, const Reader<S>& reader, bool affine);

  /// Grows until a feature is observed about `coverage` times. False if it did not grow.
  bool cover(double coverage);
  void set_reader(const Reader<S>& reader);

  const ColumnSet<S>& columns() const { return columns_; }
  /// The first columns of the same random order.
  ColumnSet<S> seed(Index count);
  /// The share of the sample's entries that is observed.
  double observed_share() const { return observed_share_; }
  /// The number of features that the sample observes at all.
  Index n_features() const { return (counts_ > 0).count(); }

 private:
  void draw();
  bool seek_rare_features(double wanted);
  bool is_informative(const Block<S>& block, Index j) const;

  Context& context_;
  const bool affine_;
  RandomOrder order_;
  Index n_drawn_ = 0;
  Indices sought_;
  ColumnSet<S> columns_;
  Reals counts_;
  std::vector<bool> exhausted_;  // features whose every observation is in the sample
  double observed_share_ = 1;
};

/// Adds 1 to counts[i] for each row i that column j observes. A column with a basis of its own
/// observes a share of every row.
template <class S>
void count_observed(const Block<S>& block, Index j, Eigen::Ref<Reals> counts) {
  if (!block.packed || block.has_bases()) counts += block.packed ? block.observed_share(j) : 1;
  if (block.has_bases()) return;
  for (Index p = block.starts[j]; p < block.starts[j + 1]; ++p)
    counts[block.listed[p]] += block.packed ? 1 : -1;
}

}  // namespace robustmc::detail
