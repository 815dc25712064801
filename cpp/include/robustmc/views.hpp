// Views of the caller's memory, and the plain matrix that results come in.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <type_traits>
#include <vector>

namespace robustmc {

using Index = std::int64_t;
using Complex = std::complex<double>;

/// An owning matrix, stored column by column.
template <class Scalar>
struct Matrix {
  Index rows = 0;
  Index cols = 0;
  std::vector<Scalar> values;

  Matrix() = default;
  Matrix(Index n_rows, Index n_cols)
      : rows(n_rows), cols(n_cols), values(static_cast<std::size_t>(n_rows * n_cols)) {}

  Scalar& operator()(Index i, Index j) { return values.data()[i + j * rows]; }
  const Scalar& operator()(Index i, Index j) const { return values.data()[i + j * rows]; }
};

/// How one stored number is laid out.
struct Element {
  enum class Kind { signed_integer, unsigned_integer, real, complex };

  Kind kind = Kind::real;
  int bytes = 8;
  bool byte_swapped = false;

  template <class T>
  static constexpr Element of() {
    const Kind kind = std::is_floating_point_v<T> ? Kind::real
                      : std::is_unsigned_v<T>     ? Kind::unsigned_integer
                      : std::is_integral_v<T>     ? Kind::signed_integer
                                                  : Kind::complex;
    return {kind, static_cast<int>(sizeof(T)), false};
  }
};

/// Entry (i, j) lies `i * row_stride + j * col_stride` bytes after `data`, aligned or not.
struct Strided {
  const void* data = nullptr;
  Element element;
  Index row_stride = 0;
  Index col_stride = 0;
};

/// Where the stored entries of a sparse matrix lie, in compressed columns: those of column j are
/// numbers starts[j] to starts[j + 1] - 1, and their `rows` ascend.
struct Pattern {
  const void* starts = nullptr;
  const void* rows = nullptr;
  int index_bytes = 8;  ///< Both arrays hold signed integers of this size: 4 or 8.
  Index n_stored = 0;
};

/// The orthonormal basis that a matrix's entries are coefficients in: column j holds G_j^H x_j for
/// a signal x_j. Set both transforms, or `of_column`, or nothing for the standard basis.
template <class Scalar>
struct Basis {
  /// One G for all columns: these replace each column y of their argument by G y and by G^H y.
  std::function<void(Matrix<Scalar>&)> to_signals;
  std::function<void(Matrix<Scalar>&)> to_coefficients;
  /// A G_j for each column: this writes it, column-major. It is called often, from several threads.
  std::function<void(Index j, Scalar* out)> of_column;
  /// The number of vectors in the basis, to be checked against the matrix; 0 if any will do.
  Index size = 0;
  /// Skips the test that the two transforms are unitary.
  bool trusted = false;
};

/// How the columns were measured: column j holds A_j x_j for a signal x_j. A_j may have any shape.
template <class Scalar>
struct Operator {
  using Map = std::function<Matrix<Scalar>(Index j, const Matrix<Scalar>& columns)>;

  Index n_features = 0;  ///< The length of a signal.
  /// A_j, and its conjugate transpose, times each column. They are called from several threads.
  Map apply, adjoint;
  bool shared = true;  ///< All columns have the same A_j, and j is always 0.

  explicit operator bool() const { return apply || adjoint; }
};

/// When each sample was taken, and of which subject, site or series. Either may be null, and has an
/// entry for each column if not. Only a fit with `time` or with groups reads them.
struct Order {
  const double* time = nullptr;  ///< In any unit and order. Without, columns are one step apart.
  const Index* group = nullptr;  ///< Samples with the same number are one group.
};

/// A bound for each entry of a matrix, with strides counted in entries. NaN sets none.
struct CellBounds {
  const double* data = nullptr;
  Index row_stride = 0;
  Index col_stride = 0;

  double operator()(Index i, Index j) const {
    return data ? data[i * row_stride + j * col_stride] : std::numeric_limits<double>::quiet_NaN();
  }
};

/// Any other number for each entry, laid out alike.
using CellValues = CellBounds;

/// The caller's matrix, one sample per column. It is read in place and never changed.
///
/// `Scalar` (double or Complex) is what the library computes in; the stored type may be narrower.
/// An entry is missing where it is NaN, or where `mask` says so.
template <class Scalar>
struct MatrixView {
  Index rows = 0;
  Index cols = 0;
  Strided values;
  Strided mask;  ///< Optional: nonzero where observed, or where missing if `mask_marks_missing`.
  bool mask_marks_missing = false;
  Basis<Scalar> basis;
  /// Optional: only the entries stored here are observed, zeros included. Their values lie
  /// `values.row_stride` bytes apart.
  Pattern pattern;
  Order order = {};
  /// Optional, for real numbers: what is known of each gap, such as that it lies below a detection
  /// limit. A fit takes such gaps as censored observations. At an observed entry they say nothing.
  CellBounds min_value = {}, max_value = {};
  Operator<Scalar> measured_by = {};  ///< Optional, in place of a basis.
  /// Optional: the known standard deviation of each entry, whose square adds to the variance that
  /// is learnt. 0 adds none, and infinity makes the entry a gap.
  CellValues sigma = {};

  /// Whether each column has a noise or a design of its own, and not only gaps.
  bool is_measured() const { return measured_by || sigma.data || basis.of_column; }
  Index n_features() const { return measured_by ? measured_by.n_features : rows; }
  bool has_cell_bounds() const { return min_value.data || max_value.data; }
  bool is_sparse() const { return pattern.starts != nullptr; }
};

/// The type that the library computes in for stored numbers of type T.
template <class T>
using ScalarFor = std::conditional_t<std::is_arithmetic_v<T>, double, Complex>;

/// A view with strides counted in entries.
template <class T>
MatrixView<ScalarFor<T>> strided(const T* data, Index rows, Index cols, Index row_stride,
                                 Index col_stride) {
  constexpr auto bytes = static_cast<Index>(sizeof(T));
  MatrixView<ScalarFor<T>> view;
  view.rows = rows;
  view.cols = cols;
  view.values = {data, Element::of<T>(), row_stride * bytes, col_stride * bytes};
  return view;
}

template <class T>
MatrixView<ScalarFor<T>> column_major(const T* data, Index rows, Index cols) {
  return strided(data, rows, cols, 1, rows);
}

template <class T>
MatrixView<ScalarFor<T>> row_major(const T* data, Index rows, Index cols) {
  return strided(data, rows, cols, cols, 1);
}

/// A sparse matrix, whose stored entries are the observed ones. See Pattern.
template <class T, class Integer>
MatrixView<ScalarFor<T>> compressed_columns(const T* values, const Integer* row_numbers,
                                            const Integer* starts, Index rows, Index cols) {
  static_assert(std::is_integral_v<Integer> && std::is_signed_v<Integer>);
  MatrixView<ScalarFor<T>> view = strided(values, rows, cols, 1, 0);
  if (!starts) return strided<T>(nullptr, rows, cols, 1, 0);  // refused wherever it is used
  view.pattern = {starts, row_numbers, static_cast<int>(sizeof(Integer)),
                  cols > 0 ? starts[cols] : 0};
  return view;
}

/// Writable memory for a result, with strides counted in entries.
template <class Scalar>
struct OutputView {
  Scalar* data = nullptr;
  Index row_stride = 0;
  Index col_stride = 0;
};

}  // namespace robustmc
