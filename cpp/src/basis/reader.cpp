#include "basis/reader.hpp"

#include <bitset>

#include "basis/convert.hpp"
#include "basis/scan.hpp"
#include "basis/unitary.hpp"
#include "runtime/errors.hpp"

namespace robustmc::detail {
namespace {

// A block, its residual and the subspace should fit a second-level cache together.
constexpr Index kBlockBytes = 256 << 10;
// Products want at least the first; small problems need the second to have blocks to share out.
constexpr Index kLeastWidth = 4, kMostWidth = 32;
// Where rows are contiguous, memory is read well only in runs of several cache lines.
constexpr Index kRowMajorBytes = 1 << 20, kRowMajorWidth = 64;
// Rows are listed this many at a time, wanted or not, which spares most mispredicted branches.
constexpr Index kListedAtOnce = 4;

// A column is kept within 2^150 of 1, so that squares and their ratios stay in range.
constexpr int kSafeExponent = 150;
constexpr double kSafeEnergy = 0x1p340;

Index count_bits(std::uint64_t word) { return static_cast<Index>(std::bitset<64>(word).count()); }

Index lowest_bit(std::uint64_t word) {
#ifdef __GNUC__
  return __builtin_ctzll(word);
#else
  return count_bits((word - 1) & ~word);
#endif
}

template <class S>
bool is_plain(const MatrixView<S>& view) {
  const Strided& values = view.values;
  constexpr Element plain = Element::of<S>();
  return !view.mask.data && values.element.kind == plain.kind &&
         values.element.bytes == plain.bytes && !values.element.byte_swapped &&
         values.row_stride == plain.bytes && values.col_stride % Index{alignof(S)} == 0 &&
         reinterpret_cast<std::uintptr_t>(values.data) % alignof(S) == 0;
}

// Lists the missing rows, or, where most are missing, packs the observed values and lists theirs.
template <class S>
void list_rows(const std::vector<std::uint64_t>& gaps, Block<S>& block) {
  const Index words = divide_up(block.rows, kWordBits), entries = block.rows * block.cols;
  Index missing = 0;
  for (const std::uint64_t word : gaps) missing += count_bits(word);
  block.packed = 2 * missing > entries || block.has_bases();
  block.listed.resize((block.packed ? entries - missing : missing) + kListedAtOnce);
  block.starts.assign(block.cols + 1, 0);

  S* values = block.values.data();
  Index* listed = block.listed.data();
  constexpr std::uint64_t kTopBit = std::uint64_t{1} << 63;  // so that some bit is always set
  Index count = 0;
  for (Index j = 0; j < block.cols; ++j) {
    for (Index w = 0; w < words; ++w) {
      const Index beyond = std::max<Index>(0, (w + 1) * kWordBits - block.rows);
      std::uint64_t word = gaps[j * words + w];
      if (block.packed) word = ~word << beyond >> beyond;
      Index* out = listed + count;
      count += count_bits(word);
      do {
#pragma GCC unroll 4
        for (Index p = 0; p < kListedAtOnce; ++p, word &= word - 1)
          *out++ = w * kWordBits + lowest_bit(word | kTopBit);
      } while (word);
    }
    block.starts[j + 1] = count;
    if (!block.packed) continue;
    for (Index p = block.starts[j]; p < count; ++p) {
      values[p] = values[j * block.rows + block.listed[p]];
    }
  }
  block.listed.resize(count);
}

double magnitude(double x) { return std::abs(x); }
double magnitude(Complex x) { return std::max(std::abs(x.real()), std::abs(x.imag())); }
double shifted(double x, int exponent) { return std::ldexp(x, exponent); }
Complex shifted(Complex x, int e) { return {std::ldexp(x.real(), e), std::ldexp(x.imag(), e)}; }

}  // namespace

template <class S>
Reader<S>::Reader(const MatrixView<S>& view, Reals feature_scale)
    : view_(view), scale_(std::move(feature_scale)) {
  if (scale_.size() == 0) scale_.setOnes(view.rows);
}

template <class S>
double Reader<S>::epsilon() const {
  return element_epsilon(view_.values.element);
}

template <class S>
Index Reader<S>::block_width(bool adjacent) const {
  const bool by_rows = adjacent && lies_by_rows(view_.values) && !has_bases();
  const Index fitting =
      (by_rows ? kRowMajorBytes : kBlockBytes) / static_cast<Index>(bytes_per_column());
  return std::clamp(fitting / kTile * kTile, kLeastWidth, by_rows ? kRowMajorWidth : kMostWidth);
}

template <class S>
double Reader<S>::bytes_per_column() const {
  return static_cast<double>(rows() * (has_bases() ? rows() + 1 : 1)) * sizeof(S);
}

template <class S>
void Reader<S>::read(const Indices& columns, Block<S>& block, ReadBuffers<S>& buffers) const {
  const Index m = rows(), width = length(columns), words = divide_up(m, kWordBits);
  block.rows = m;
  block.cols = width;
  block.energy.resize(width);
  block.gain.setOnes(width);
  buffers.gaps.resize(words * width);
  S* values = block.values.reserve(m * width);

  const bool plain = is_plain(view_);
  if (!plain) convert_columns(view_, columns, values);
  for (Index j = 0; j < width; ++j) {
    S* column = values + j * m;
    const char* start =
        static_cast<const char*>(view_.values.data) + columns[j] * view_.values.col_stride;
    const S* raw = plain ? reinterpret_cast<const S*>(start) : column;
    block.energy[j] = scan_column(raw, scale_.data(), m, column, &buffers.gaps[j * words]);
    if (block.energy[j] < kSafeEnergy && block.energy[j] > 1 / kSafeEnergy) continue;
    convert_columns(view_, {columns[j]}, buffers.converted.reserve(m));
    block.gain[j] = rescale(buffers.converted.data(), columns[j], column);
    block.energy[j] = Eigen::Map<const Vec<S>>(column, m).squaredNorm();
  }
  block.bases.resize(has_bases() ? width : 0);
  for (Index j = 0; j < length(block.bases); ++j) {
    block.bases[j].resize(m, m);
    view_.basis.of_column(columns[j], block.bases[j].data());
    require_unitary(block.bases[j], columns[j]);
  }
  list_rows(buffers.gaps, block);
}

// Rewrites a column of extreme size at the nearer end of the safe range, and returns its gain.
template <class S>
double Reader<S>::rescale(const S* raw, Index column, S* values) const {
  const auto counts = [&](Index i) {
    return !is_missing(raw[i]) && !is_missing(scale_[i]) && raw[i] != S(0);
  };
  int largest = std::numeric_limits<int>::min();
  for (Index i = 0; i < rows(); ++i) {
    if (!counts(i)) continue;
    if (std::isinf(magnitude(raw[i]))) {
      refuse("feature ", i, " of sample ", column,
             " is infinite; an entry must be finite, or be marked missing by NaN or the mask");
    }
    largest = std::max(largest, std::ilogb(magnitude(raw[i])) + std::ilogb(scale_[i]));
  }
  if (largest == std::numeric_limits<int>::min()) return 1;
  const int shift = largest - std::clamp(largest, -kSafeExponent, kSafeExponent);
  for (Index i = 0; i < rows(); ++i) {
    if (!counts(i)) continue;
    const int exponent = std::ilogb(scale_[i]);
    values[i] = shifted(raw[i], exponent - shift) * shifted(scale_[i], -exponent);
  }
  return std::ldexp(1.0, shift);
}

#define INSTANTIATE(S) template class Reader<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace robustmc::detail
