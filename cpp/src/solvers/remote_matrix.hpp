#pragma once

#include <map>

#include "robustmc/distributed.hpp"
#include "solvers/whole_matrix.hpp"

namespace robustmc::detail {

/// A matrix in parts elsewhere. Each pass is a request that every part answers as a LocalMatrix;
/// chosen columns are fetched once and kept.
template <class S>
class RemoteMatrix final : public WholeMatrix<S> {
 public:
  RemoteMatrix(Context& call, const DistributedMatrix<S>& parts);

  ColumnSet<S> choose(Indices columns) override;
  void expect(RandomOrder& order) override;
  void search(Sightings& sightings) override;
  void link(Links& links) override;
  SweepSums<S> sweep(const Subspace<S>& subspace, const Cutoff& cutoff) override;
  Columns<S> measure(const Subspace<S>& subspace, double rounding) override;

 private:
  // The observed entries of the columns fetched so far, as a sparse matrix.
  struct Fetched {
    Indices starts{0};
    Indices rows;
    std::vector<S> values;
  };

  void fetch(const Indices& columns);
  template <class... Fields>
  Message request(Index kind, const Fields&... fields) const;

  const DistributedMatrix<S>& parts_;
  std::shared_ptr<const Fetched> fetched_ = std::make_shared<Fetched>();
  std::map<Index, Index> places_;  // of each fetched column in `fetched_`
};

}  // namespace robustmc::detail
