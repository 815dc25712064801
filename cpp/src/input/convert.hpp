// From the caller's storage, of any type and strides, to plain scalars.
#pragma once

#include "input/pattern.hpp"

namespace robustmc::detail {

inline bool lies_by_rows(const Strided& from) {
  return std::abs(from.row_stride) > std::abs(from.col_stride);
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
