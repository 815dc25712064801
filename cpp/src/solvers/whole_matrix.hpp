#pragma once

#include "basis/convert.hpp"
#include "runtime/context.hpp"
#include "solvers/links.hpp"
#include "solvers/sightings.hpp"
#include "solvers/sweep.hpp"

namespace robustmc::detail {

/// All that the pipeline asks of the matrix beyond its sample, wherever the columns lie. Each of
/// the virtual functions is at most one pass over them.
template <class S>
class WholeMatrix {
 public:
  virtual ~WholeMatrix() = default;

  Context& context;
  const Index rows, cols;
  const double epsilon;  ///< The relative rounding error of the stored numbers.
  const Basis<S> basis;
  Reals feature_scale;  ///< As for Reader. It applies to whatever is asked from here on.

  /// The given columns, which ascend.
  virtual ColumnSet<S> choose(Indices columns) = 0;
  /// A hint that the first columns of this order will be chosen.
  virtual void expect(RandomOrder&) {}

  virtual void search(Sightings& sightings) = 0;
  virtual void link(Links& links) = 0;
  /// See sum_inliers.
  virtual SweepSums<S> sweep(const Subspace<S>& subspace, const Cutoff& cutoff) = 0;
  /// See measure_columns.
  virtual Columns<S> measure(const Subspace<S>& subspace, double rounding) = 0;

 protected:
  WholeMatrix(Context& call, Index n_rows, Index n_cols, const Element& element, Basis<S> given)
      : context(call),
        rows(n_rows),
        cols(n_cols),
        epsilon(element_epsilon(element)),
        basis(std::move(given)),
        feature_scale(Reals::Ones(n_rows)) {}
};

}  // namespace robustmc::detail
