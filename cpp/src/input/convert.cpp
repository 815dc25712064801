#include "input/convert.hpp"

#include <array>
#include <cstring>

#include "runtime/prefetch.hpp"

namespace robustmc::detail {
namespace {

using Kind = Element::Kind;

// Rows taken together when a row is what lies contiguous: one cache line of the output.
constexpr Index kRowsAtOnce = 8;
// Processors do not foresee such long strides, so the rows this far ahead are asked for.
constexpr Index kRowsAhead = 16;

// Calls visit(address, place in the output) for each entry, in an order that suits the strides.
template <class Visit>
void for_each_entry(const Strided from, Index rows, const Indices& columns, Visit visit) {
  const auto start = [&](Index j) {
    return static_cast<const char*>(from.data) + columns[j] * from.col_stride;
  };
  const Index width = length(columns);
  Index first = 0;
  if (lies_by_rows(from)) {
    for (; first + kRowsAtOnce <= rows; first += kRowsAtOnce) {
      const Index ahead = first + kRowsAhead + kRowsAtOnce <= rows ? kRowsAhead : 0;
      for (Index j = 0; j < width; ++j) {
        const char* entry = start(j) + first * from.row_stride;
        prefetch(entry + (ahead + j % kRowsAtOnce) * from.row_stride);
        for (Index i = 0; i < kRowsAtOnce; ++i)
          visit(entry + i * from.row_stride, first + i + j * rows);
      }
    }
  }
  for (Index j = 0; j < width; ++j) {
    const char* column = start(j);
    for (Index i = first; i < rows; ++i) visit(column + i * from.row_stride, i + j * rows);
  }
}

template <class T, bool kSwapped>
double load(const char* address) {
  std::array<char, sizeof(T)> bytes;
  std::memcpy(bytes.data(), address, sizeof(T));
  if constexpr (kSwapped) std::reverse(bytes.begin(), bytes.end());
  T value;
  std::memcpy(static_cast<void*>(&value), bytes.data(), sizeof(T));
  return static_cast<double>(value);
}

// Calls use(T{}) with the type of the element, or of each of its two parts. False if there is none.
template <class Use>
bool with_part_type(const Element& element, Use use) {
  const int bytes = element.kind == Kind::complex ? element.bytes / 2 : element.bytes;
  const auto pick = [&](auto... types) {
    return ((bytes == static_cast<int>(sizeof(types)) && (use(types), true)) || ...);
  };
  switch (element.kind) {
    case Kind::signed_integer:
      return pick(std::int8_t{}, std::int16_t{}, std::int32_t{}, std::int64_t{});
    case Kind::unsigned_integer:
      return pick(std::uint8_t{}, std::uint16_t{}, std::uint32_t{}, std::uint64_t{});
    default:
      return pick(Eigen::half{}, float{}, double{}, 0.0L);
  }
}

// Writes one real number for each entry, `out_step` doubles apart.
void convert_part(const Strided& from, Index rows, const Indices& columns, double* out,
                  Index out_step) {
  with_part_type(from.element, [&](auto type) {
    using T = decltype(type);
    if (from.element.byte_swapped) {
      for_each_entry(from, rows, columns,
                     [=](const char* x, Index p) { out[p * out_step] = load<T, true>(x); });
    } else {
      for_each_entry(from, rows, columns,
                     [=](const char* x, Index p) { out[p * out_step] = load<T, false>(x); });
    }
  });
}

template <class S>
void convert_values(const Strided& from, Index rows, const Indices& columns, S* out) {
  constexpr Index kParts = kIsComplex<S> ? 2 : 1;
  auto* parts = reinterpret_cast<double*>(out);
  if (from.element.kind == Kind::complex) {
    Strided imaginary = from;
    imaginary.data = static_cast<const char*>(imaginary.data) + imaginary.element.bytes / 2;
    convert_part(imaginary, rows, columns, parts + 1, kParts);
  } else if (kIsComplex<S>) {
    std::fill_n(out, rows * length(columns), S(0));
  }
  convert_part(from, rows, columns, parts, kParts);
}

template <class S>
void scatter_columns(const MatrixView<S>& view, const Indices& columns, S* out) {
  std::fill_n(out, view.rows * length(columns), S(kNaN));
  Indices rows;
  std::vector<S> values;
  for (Index j = 0; j < length(columns); ++j) {
    const StoredRange range = stored_range(view.pattern, columns[j]);
    rows.resize(range.count);
    values.resize(range.count);
    stored_rows(view.pattern, columns[j], view.rows, rows.data());
    convert_stored(view, range, values.data());
    for (Index p = 0; p < range.count; ++p) out[j * view.rows + rows[p]] = values[p];
  }
}

}  // namespace

double element_epsilon(const Element& element) {
  double epsilon = kEpsilon;
  with_part_type(element, [&](auto type) {
    epsilon =
        std::max(epsilon, static_cast<double>(std::numeric_limits<decltype(type)>::epsilon()));
  });
  return epsilon;
}

template <class S>
bool can_convert(const Element& element) {
  return (kIsComplex<S> || element.kind != Kind::complex) && with_part_type(element, [](auto) {});
}

template <class S>
void convert_stored(const MatrixView<S>& view, StoredRange range, S* out) {
  if (range.count == 0) return;
  static const Indices kOneColumn{0};
  const Index step = view.values.row_stride;
  const char* first = static_cast<const char*>(view.values.data) + range.first * step;
  convert_values<S>({first, view.values.element, step, step}, range.count, kOneColumn, out);
}

template <class S>
void convert_columns(const MatrixView<S>& view, const Indices& columns, S* out) {
  if (view.is_sparse()) return scatter_columns(view, columns, out);
  if (has_plain_columns(view)) {
    for (const Index j : columns) {
      const char* first = static_cast<const char*>(view.values.data) + j * view.values.col_stride;
      out = std::copy_n(reinterpret_cast<const S*>(first), view.rows, out);
    }
    return;
  }
  convert_values(view.values, view.rows, columns, out);
  if (!view.mask.data) return;
  for_each_entry(view.mask, view.rows, columns, [&](const char* flag, Index p) {
    out[p] = (*flag != 0) == view.mask_marks_missing ? S(kNaN) : out[p];
  });
}

#define INSTANTIATE(S)                                                    \
  template bool can_convert<S>(const Element&);                           \
  template void convert_stored<S>(const MatrixView<S>&, StoredRange, S*); \
  template void convert_columns<S>(const MatrixView<S>&, const Indices&, S*);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
