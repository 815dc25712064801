// From the caller's storage, of any type and strides, to plain scalars.
#pragma once

#include "input/pattern.hpp"

namespace robustmc::detail {

inline bool lies_by_rows(const Strided& from) {
  return std::abs(from.row_stride) > std::abs(from.col_stride);
}

/// Whether each column is an array of S, with NaN in its gaps.
template <class S>
bool has_plain_columns(const MatrixView<S>& view) {
  const Strided& values = view.values;
  constexpr Element plain = Element::of<S>();
  return !view.is_sparse() && !view.mask.data && values.element.kind == plain.kind &&
         values.element.bytes == plain.bytes && !values.element.byte_swapped &&
         values.row_stride == plain.bytes && values.col_stride % Index{alignof(S)} == 0 &&
         reinterpret_cast<std::uintptr_t>(values.data) % alignof(S) == 0;
}

/// Of a dense view. No entry is conjugated.
template <class S>
MatrixView<S> transposed(MatrixView<S> view) {
  std::swap(view.rows, view.cols);
  std::swap(view.values.row_stride, view.values.col_stride);
  std::swap(view.mask.row_stride, view.mask.col_stride);
  view.basis = {};
  return view;
}

/// The relative rounding error of stored numbers; that of a double for integers.
double element_epsilon(const Element& element);

/// Whether numbers of this type can be read as S.
template <class S>
bool can_convert(const Element& element);

/// Copies the given columns into `out`, one after another, with NaN wherever an entry is missing.
template <class S>
void convert_columns(const MatrixView<S>& view, const Indices& columns, S* out);

/// Copies some of the stored values of a sparse matrix into `out`.
template <class S>
void convert_stored(const MatrixView<S>& view, StoredRange range, S* out);

}  // namespace robustmc::detail
