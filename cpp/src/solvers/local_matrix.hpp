#pragma once

#include "solvers/filter.hpp"
#include "solvers/polish.hpp"
#include "solvers/whole_matrix.hpp"

namespace robustmc::detail {

/// A matrix that this process can address: in memory or mapped, dense or sparse.
template <class S>
class LocalMatrix final : public WholeMatrix<S> {
 public:
  /// `first` is the number of its column 0, if it is a part of a larger matrix.
  LocalMatrix(Context& call, const MatrixView<S>& view, Index first = 0)
      : WholeMatrix<S>(call, view.rows, view.cols, view.values.element, view.basis),
        view_(view),
        first_(first) {}

  ColumnSet<S> all() const { return {this->context.pool, reader()}; }

  ColumnSet<S> choose(Indices columns) override {
    return {this->context.pool, reader(), std::move(columns)};
  }
  void search(Sightings& sightings) override { sightings.search(all()); }
  void link(Links& links) override { links.add(all()); }
  SweepSums<S> sweep(const Subspace<S>& subspace, const Cutoff& cutoff) override {
    return sum_inliers(all(), subspace, cutoff);
  }
  Columns<S> measure(const Subspace<S>& subspace, double rounding) override {
    return measure_columns(this->context, all(), subspace, rounding);
  }

 private:
  Reader<S> reader() const { return Reader<S>(view_, this->feature_scale, {first_, nullptr}); }

  MatrixView<S> view_;
  Index first_;
};

}  // namespace robustmc::detail
