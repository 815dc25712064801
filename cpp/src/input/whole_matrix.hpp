// The matrix beyond the sample: some chosen columns, or one map-and-merge pass over all of them.
#pragma once

#include "input/column_set.hpp"
#include "input/convert.hpp"
#include "input/parts.hpp"
#include "runtime/context.hpp"

namespace robustmc::detail {

/// A matrix that this process can address, or one in parts elsewhere.
///
/// A pass is a struct with these members, and api/answer.cpp lists them all:
///   kKind                  its number in a request
///   fields()               a tuple of references to its arguments
///   fits(rows)             whether arguments that came in a message suit the matrix
///   map(context, columns)  its result on the columns of a matrix, or of one part
///   encode(result, first)  that result as the answer of the part that begins at column `first`
///   merge(answers)         the result for the whole matrix, from the answers of its parts
template <class S>
class WholeMatrix {
 public:
  /// `first` is the number of the view's column 0, if it is a part of a larger matrix.
  WholeMatrix(Context& call, const MatrixView<S>& view, Index first = 0)
      : WholeMatrix(call, view.rows, view.cols, view.values.element, view.basis) {
    view_ = view;
    first_ = first;
    order = view.order;
  }
  WholeMatrix(Context& call, const DistributedMatrix<S>& parts)
      : WholeMatrix(call, parts.rows, parts.cols, parts.element, parts.basis) {
    parts_.emplace(parts);
    order = parts.order;
  }

  Context& context;
  const Index rows, cols;
  const double epsilon;  ///< The relative rounding error of the stored numbers.
  const Basis<S> basis;
  /// As for Reader. Both apply to whatever is asked from here on.
  Reals feature_scale;
  Sieve<S> sieve;
  Order order;

  /// Those that are not hidden.
  Index n_features() const { return rows - feature_scale.isNaN().count(); }

  /// Null unless this process can address every entry.
  const MatrixView<S>* dense_view() const { return parts_ || view_.is_sparse() ? nullptr : &view_; }

  /// The given columns, which ascend.
  ColumnSet<S> choose(Indices columns) { return choose(std::move(columns), feature_scale, sieve); }
  ColumnSet<S> choose(Indices columns, const Reals& scale, const Sieve<S>& with) {
    const Reader<S> from = parts_ ? parts_->reader(columns, scale, with)
                                  : Reader<S>(view_, scale, {first_, nullptr}, with);
    return {context.pool, from, std::move(columns)};
  }
  /// A hint that the first columns of this order will be chosen.
  void expect(RandomOrder& chosen) {
    if (parts_) parts_->fetch_ahead(chosen);
  }
  /// Empty for a matrix in parts.
  const MatrixView<S>& view() const { return view_; }
  /// Only for a matrix that this process can address.
  ColumnSet<S> all() const { return {context.pool, reader()}; }

  template <class Pass>
  auto run(Pass pass) {
    if (!parts_) return pass.map(context, all());
    return pass.merge(
        Answers<S>{context, parts_->matrix(), request<S>(pass, feature_scale, sieve)});
  }

 private:
  WholeMatrix(Context& call, Index n_rows, Index n_cols, const Element& element, Basis<S> given)
      : context(call),
        rows(n_rows),
        cols(n_cols),
        epsilon(element_epsilon(element)),
        basis(std::move(given)),
        feature_scale(Reals::Ones(n_rows)) {}

  Reader<S> reader() const { return Reader<S>(view_, feature_scale, {first_, nullptr}, sieve); }

  MatrixView<S> view_;
  Index first_ = 0;
  std::optional<Parts<S>> parts_;
};

}  // namespace robustmc::detail
