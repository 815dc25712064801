#include "input/reader.hpp"

#include "input/convert.hpp"
#include "input/gap_bits.hpp"
#include "runtime/errors.hpp"
#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// A block, its residual and the subspace should fit a second-level cache together.
constexpr Index kBlockBytes = 256 << 10;
// Products want at least the first; small problems need the second to have blocks to share out.
constexpr Index kLeastWidth = 4, kMostWidth = 32;
// Where rows are contiguous, memory is read well only in runs of several cache lines.
constexpr Index kRowMajorBytes = 1 << 20, kRowMajorWidth = 64;

// A column is kept within 2^150 of 1, so that squares and their ratios stay in range.
constexpr int kSafeExponent = 150;

// Lists the missing rows, or, where most are missing, packs the observed values and lists theirs.
template <class S>
void list_rows(const std::vector<std::uint64_t>& gaps, Block<S>& block) {
  const Index words = divide_up(block.rows, kWordBits), entries = block.rows * block.cols;
  const Index missing = count_bits(gaps.data(), length(gaps));
  block.packed = 2 * missing > entries;
  block.listed.resize((block.packed ? entries - missing : missing) + kListedAtOnce);
  block.starts.assign(block.cols + 1, 0);

  S* values = block.values.data();
  Index count = 0;
  for (Index j = 0; j < block.cols; ++j) {
    count += list_bits(&gaps[j * words], block.rows, block.packed, &block.listed[count]);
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
Reader<S>::Reader(const MatrixView<S>& view, Reals feature_scale, Origin origin, Sieve<S> sieve)
    : view_(view),
      scale_(std::move(feature_scale)),
      origin_(std::move(origin)),
      sieve_(std::move(sieve)) {
  if (scale_.size() == 0) scale_.setOnes(view.rows);
}

template <class S>
Index Reader<S>::block_width(bool adjacent) const {
  const bool by_rows = adjacent && !view_.is_sparse() && lies_by_rows(view_.values);
  const auto bytes = static_cast<double>(by_rows ? kRowMajorBytes : kBlockBytes);
  const auto fitting = static_cast<Index>(bytes / bytes_per_column());
  return std::clamp(fitting / kTile * kTile, kLeastWidth, by_rows ? kRowMajorWidth : kMostWidth);
}

template <class S>
Index Reader<S>::widest_block() const {
  const auto fitting = static_cast<Index>(kBlockBytes / bytes_of<S>(rows()));
  return std::max(block_width(true), fitting / kTile * kTile);
}

template <class S>
double Reader<S>::bytes_per_column() const {
  const auto m = static_cast<double>(rows());
  if (!view_.is_sparse()) return m * sizeof(S);
  const double stored = static_cast<double>(view_.pattern.n_stored) / static_cast<double>(cols());
  return std::clamp(2 * stored, 1.0, m) * sizeof(S);  // a value, and its row
}

template <class S>
void Reader<S>::read(const Indices& columns, Block<S>& block, ReadBuffers<S>& buffers) const {
  read_all(columns, block, buffers);
  if (sieve_) sift(block);
}

template <class S>
void Reader<S>::sift(Block<S>& block) const {
  block.drop(sieve_.find(block));
  // A column that was shrunk for the sake of a dropped cell gets its own size back.
  for (const Cell cell : block.dropped) {
    const Index j = cell.col;
    if (block.gain[j] <= 1) continue;
    Eigen::Map<Vec<S>> x(block.values.data() + block.offset(j), block.column(j).size);
    const double energy = (x * block.gain[j]).squaredNorm();
    if (!(energy < kSafeEnergy)) continue;
    x *= std::exchange(block.gain[j], 1);
    block.energy[j] = energy;
  }
}

template <class S>
void Reader<S>::read_all(const Indices& columns, Block<S>& block, ReadBuffers<S>& buffers) const {
  const Index m = block.rows = rows(), width = block.cols = length(columns);
  block.energy.resize(width);
  block.gain.setOnes(width);
  if (view_.is_sparse()) {
    Index n_stored = 0;
    for (const Index column : columns) n_stored += stored_range(view_.pattern, column).count;
    if (2 * n_stored < m * width) return read_stored(columns, n_stored, block, buffers);
  }
  read_whole(columns, block, buffers);
}

// Looks at every entry.
template <class S>
void Reader<S>::read_whole(const Indices& columns, Block<S>& block, ReadBuffers<S>& buffers) const {
  const Index m = rows(), words = divide_up(m, kWordBits);
  buffers.gaps.resize(words * block.cols);
  S* values = block.values.reserve(m * block.cols);
  const bool plain = has_plain_columns(view_);
  if (!plain) convert_columns(view_, columns, values);
  for (Index j = 0; j < block.cols; ++j) {
    S* column = values + j * m;
    const S* raw = column;
    if (plain) {
      raw = reinterpret_cast<const S*>(static_cast<const char*>(view_.values.data) +
                                       columns[j] * view_.values.col_stride);
    }
    block.energy[j] =
        kernels<S>().scan_column(raw, scale_.data(), m, column, &buffers.gaps[j * words]);
    if (is_safe_energy(block.energy[j])) continue;
    convert_columns(view_, {columns[j]}, buffers.converted.reserve(m));
    rescale(buffers.converted.data(), nullptr, m, columns[j], column, block.energy[j],
            block.gain[j]);
  }
  list_rows(buffers.gaps, block);
}

// Looks only at the stored entries, which are already packed.
template <class S>
void Reader<S>::read_stored(const Indices& columns, Index n_stored, Block<S>& block,
                            ReadBuffers<S>& buffers) const {
  block.packed = true;
  block.values.reserve(n_stored);
  block.listed.resize(n_stored);
  block.starts.assign(block.cols + 1, 0);
  for (Index j = 0; j < block.cols; ++j) {
    const StoredRange range = stored_range(view_.pattern, columns[j]);
    S* raw = buffers.converted.reserve(range.count);
    S* values = block.values.data() + block.starts[j];
    Index* listed = block.listed.data() + block.starts[j];
    stored_rows(view_.pattern, columns[j], rows(), listed);
    convert_stored(view_, range, raw);
    Index count = 0;
    for (Index p = 0; p < range.count; ++p) {
      listed[count] = listed[p];
      raw[count] = raw[p];
      values[count] = raw[p] * scale_[listed[p]];
      count += !is_missing(values[count]);
    }
    block.starts[j + 1] = block.starts[j] + count;
    block.energy[j] = sum_of_squares(values, count);
    if (is_safe_energy(block.energy[j])) continue;
    rescale(raw, listed, count, columns[j], values, block.energy[j], block.gain[j]);
  }
  block.listed.resize(block.starts.back());
}

// Rewrites a column of extreme size at the nearer end of the safe range. `raw` has the entries in
// `rows`, or in every row if that is null.
template <class S>
void Reader<S>::rescale(const S* raw, const Index* rows, Index count, Index column, S* values,
                        double& energy, double& gain) const {
  const auto row = [&](Index p) { return rows ? rows[p] : p; };
  const auto counts = [&](Index p) {
    return !is_missing(raw[p]) && !is_missing(scale_[row(p)]) && raw[p] != S(0);
  };
  int largest = std::numeric_limits<int>::min();
  for (Index p = 0; p < count; ++p) {
    if (!counts(p)) continue;
    if (std::isinf(magnitude(raw[p]))) {
      refuse("feature ", row(p), " of sample ", origin_.first + column,
             " is infinite; an entry must be finite, or be marked missing by NaN or the mask");
    }
    largest = std::max(largest, std::ilogb(magnitude(raw[p])) + std::ilogb(scale_[row(p)]));
  }
  if (largest == std::numeric_limits<int>::min()) return;
  const int shift = largest - std::clamp(largest, -kSafeExponent, kSafeExponent);
  for (Index p = 0; p < count; ++p) {
    if (!counts(p)) continue;
    const int exponent = std::ilogb(scale_[row(p)]);
    values[p] = shifted(raw[p], exponent - shift) * shifted(scale_[row(p)], -exponent);
  }
  energy = sum_of_squares(values, count);
  gain = std::ldexp(1.0, shift);
  if (std::isinf(gain)) refuse_overflow("beside a typical one, sample ", origin_.first + column);
}

#define INSTANTIATE(S) template class Reader<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
