#include "fit/single_residual.hpp"

#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// A tile of this many rows and columns stays in the cache with its part of the factors.
constexpr Index kSingleBand = 240, kSingleStrip = 48;
// Beside the size of an operand, smaller entries are zero. Subnormal products would be slow.
constexpr float kNegligible = 1e-17f;

template <class S>
constexpr Index kParts = kIsComplex<S> ? 2 : 1;

// A complex matrix as a real one, with the two parts of each entry one under the other.
template <class S>
auto parts_of(MatIn<S> a) {
  return Eigen::Map<const Mat<double>, 0, Eigen::OuterStride<>>(
      reinterpret_cast<const double*>(a.data()), kParts<S> * a.rows(), a.cols(),
      Eigen::OuterStride<>(kParts<S> * a.outerStride()));
}

// The real matrix that does to such parts what `a` does to complex numbers. A real one stays.
template <class S>
auto acting_on_parts(MatIn<S> a, Mat<S>& memory) {
  if constexpr (kIsComplex<S>) {
    memory.resize(a.rows(), 2 * a.cols());
    for (Index d = 0; d < a.cols(); ++d)
      memory.middleCols(2 * d, 2) << a.col(d), S(0, 1) * a.col(d);
    return parts_of<S>(memory);
  } else {
    return parts_of<S>(a);
  }
}

// What to divide by so that single precision has the range for a.
double size_of(MatIn<double> a) {
  double sum = 0;
  for (Index j = 0; j < a.cols(); ++j) sum += sum_of_squares(a.col(j).data(), a.rows());
  return sum > 0 ? std::sqrt(sum) : 1;
}

// a / size, with zeros up to the given shape.
Mat<float> in_single(MatIn<double> a, double size, Index rows, Index cols) {
  Mat<float> out(rows, cols);
  const double factor = 1 / size;
  for (Index j = 0; j < a.cols(); ++j) {
    const double* from = a.col(j).data();
    float* to = out.col(j).data();
    for (Index i = 0; i < a.rows(); ++i) {
      const auto x = static_cast<float>(from[i] * factor);
      to[i] = std::abs(x) < kNegligible ? 0 : x;
    }
  }
  out.bottomRows(rows - a.rows()).setZero();
  out.rightCols(cols - a.cols()).setZero();
  return out;
}

template <class S>
void write_parts(const Eigen::Ref<const Mat<float>>& parts, double factor, S* out) {
  Eigen::Map<Mat<double>>(reinterpret_cast<double*>(out), parts.rows(), parts.cols()) =
      factor * parts.cast<double>();
}

}  // namespace

template <class S>
Index SingleResidual<S>::padded_rows() const {
  return padded_single(kParts<S> * columns_.rows());
}

template <class S>
SingleResidual<S>::SingleResidual(const ColumnSet<S>& columns, MatIn<S> center)
    : columns_(columns), units_(columns.size()), squares_(columns.size()) {
  const Index rows = padded_rows(), n = columns.size();
  require_room(bytes_of<float>(rows, n), "a working set of ", n, " columns");
  for (Index first = 0; first < rows; first += kSingleBand) {
    Mat<float>& band = bands_.emplace_back(std::min(kSingleBand, rows - first), padded(n));
    band.rightCols(padded(n) - n).setConstant(static_cast<float>(kNaN));
  }
  set(center, Mat<S>::Ones(center.cols(), n));
}

template <class S>
void SingleResidual<S>::set(MatIn<S> left, MatIn<S> right) {
  const TallMatrix<S> directions(left);
  const Index rows = padded_rows();
  std::vector<Buffer<S>> buffers(columns_.pool().size());
  columns_.for_each([&](const Block<S>& block, Index first, int worker) {
    S* rest = buffers[worker].reserve(block.n_values());
    block.subtract(directions, right.middleCols(first, block.cols), block.values.data(), rest);
    Vec<float> whole(rows);
    for (Index j = 0; j < block.cols; ++j) {
      const MaskedVector<S> x = block.column(j, rest);
      squares_[first + j] = x.squared_norm();
      const double unit = units_[first + j] =
          squares_[first + j] > 0 ? std::sqrt(squares_[first + j]) : 1;
      const Eigen::Map<const Vec<double>> parts(reinterpret_cast<const double*>(x.values),
                                                kParts<S> * x.size);
      whole.setConstant(static_cast<float>(kNaN));
      if (!x.packed) whole.head(parts.size()) = (parts * (1 / unit)).cast<float>();
      for (Index p = 0; p < x.n_listed; ++p) {
        for (Index part = 0; part < kParts<S>; ++part)
          whole[kParts<S> * x.listed[p] + part] =
              static_cast<float>(x.packed ? parts[kParts<S> * p + part] / unit : kNaN);
      }
      for (Index b = 0; b < length(bands_); ++b)
        bands_[b].col(first + j) = whole.segment(b * kSingleBand, bands_[b].rows());
    }
  });
  subtract(left.leftCols(0), right.topRows(0));
}

template <class S>
void SingleResidual<S>::subtract(MatIn<S> left, MatIn<S> right) {
  Mat<S> memory;
  const auto whole = acting_on_parts<S>(left, memory);
  const double size = size_of(whole);
  left_.resize(bands_.size());
  for (Index b = 0, first = 0; b < length(bands_); ++b, first += kSingleBand) {
    left_[b] = in_single(whole.middleRows(first, std::min(kSingleBand, whole.rows() - first)), size,
                         bands_[b].rows(), whole.cols());
  }
  is_pending_ = true;
  right_ = in_single(parts_of<S>(scaled_columns<S>(right, size / units_)), 1, whole.cols(),
                     padded(right.cols()));
}

template <class S>
Panel<const float> SingleResidual<S>::updated_tile(Index band, Index first, float* masked,
                                                   float* squares) {
  const Index rows = bands_[band].rows(), cols = std::min(kSingleStrip, right_.cols() - first);
  kernels<S>().update_residual(&bands_[band](0, first),
                               const_panel(left_[band].leftCols(is_pending_ ? right_.rows() : 0)),
                               const_panel(right_.middleCols(first, cols)), masked, squares);
  return {masked, rows, cols, rows};
}

template <class S>
Mat<S> SingleResidual<S>::correlation(MatIn<S> a) {
  const Index n = units_.size(), rows = padded_single(kParts<S> * a.cols());
  Mat<S> memory;
  const Mat<S> turned = a.adjoint();
  const auto whole = acting_on_parts<S>(turned, memory);
  const double size = size_of(parts_of<S>(a));
  const Mat<float> adjoint = in_single(whole, size, rows, padded_rows());
  Mat<float> along = Mat<float>::Zero(rows, padded(n));
  columns_.pool().for_each(divide_up(n, kSingleStrip), [&](Index strip, int) {
    const Index first = strip * kSingleStrip, count = std::min(kSingleStrip, n - first);
    Mat<float> masked(kSingleBand, kSingleStrip),
        squares = Mat<float>::Zero(kSingleTile, kSingleStrip);
    for (Index b = 0; b < length(bands_); ++b) {
      const Panel<const float> tile = updated_tile(b, first, masked.data(), squares.data());
      kernels<S>().add_single_product({&along(0, first), rows, tile.cols, rows},
                                      const_panel(adjoint.middleCols(b * kSingleBand, tile.rows)),
                                      tile);
    }
    for (Index j = 0; j < count; ++j)
      squares_[first + j] = squares.col(j).sum() * square(units_[first + j]);
  });
  is_pending_ = false;
  Mat<S> out(a.cols(), n);
  for (Index j = 0; j < n; ++j)
    write_parts(along.col(j).head(kParts<S> * a.cols()), size * units_[j], out.col(j).data());
  return out;
}

template <class S>
Mat<S> SingleResidual<S>::combination(MatIn<S> b) {
  const Index m = columns_.rows(), k = b.cols(), cols = padded(kParts<S> * k);
  const Mat<S> scaled = scaled_rows<S>(b, units_);
  const double size = size_of(parts_of<S>(scaled));
  Mat<double> parts = scaled.real();
  if constexpr (kIsComplex<S>) parts = side_by_side<double>(parts, scaled.imag().eval());
  const Mat<float> right = in_single(parts, size, right_.cols(), cols);
  Mat<float> sums(padded_rows(), cols);
  columns_.pool().for_each(length(bands_), [&](Index band, int worker) {
    Mat<float> masked(kSingleBand, kSingleStrip),
        unused = Mat<float>::Zero(kSingleTile, kSingleStrip);
    sums.middleRows(band * kSingleBand, bands_[band].rows()).setZero();
    for (Index first = 0; first < right.rows(); first += kSingleStrip) {
      columns_.pool().checkpoint(worker);
      const Panel<const float> tile = updated_tile(band, first, masked.data(), unused.data());
      kernels<S>().add_single_product({&sums(band * kSingleBand, 0), tile.rows, cols, sums.rows()},
                                      tile, const_panel(right.middleRows(first, tile.cols)));
    }
  });
  is_pending_ = false;
  Mat<S> out(m, kParts<S> * k);
  write_parts(sums.topLeftCorner(kParts<S> * m, out.cols()), size, out.data());
  if constexpr (kIsComplex<S>) return out.leftCols(k) + S(0, 1) * out.rightCols(k);
  return out;
}

#define INSTANTIATE(S) template class SingleResidual<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
