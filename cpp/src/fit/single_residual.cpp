#include "fit/single_residual.hpp"

#include "runtime/memory.hpp"

namespace robustmc::detail {
namespace {

// A tile of this many rows and columns stays in the cache with its part of the factors.
constexpr Index kSingleBand = 240, kSingleStrip = 48;
// Beside the largest entry of an operand, smaller ones are zero. Subnormal products would be slow.
constexpr double kNegligible = 1e-15;

template <class S>
constexpr Index kParts = kIsComplex<S> ? 2 : 1;

// The parts of a's entries, one under the other, with zeros up to the given shape.
template <class S>
Mat<float> stacked_parts(const Mat<S>& a, Index rows, Index cols) {
  Mat<float> out = Mat<float>::Zero(rows, cols);
  const Eigen::Map<const Eigen::ArrayXXd> parts(reinterpret_cast<const double*>(a.data()),
                                                kParts<S> * a.rows(), a.cols());
  out.topLeftCorner(parts.rows(), parts.cols()) = parts.cast<float>();
  return out;
}

template <class S>
Mat<S> from_stacked_parts(const Mat<float>& parts, Index rows, Index cols) {
  Mat<S> a(rows, cols);
  Eigen::Map<Mat<double>>(reinterpret_cast<double*>(a.data()), kParts<S> * rows, cols) =
      parts.topLeftCorner(kParts<S> * rows, cols).template cast<double>();
  return a;
}

// The real matrix that does to stacked parts what `a` does to complex numbers.
template <class S>
Mat<float> acting_on_parts(const Mat<S>& a, Index rows, Index cols) {
  if constexpr (kIsComplex<S>) {
    Mat<S> pairs(a.rows(), 2 * a.cols());
    for (Index d = 0; d < a.cols(); ++d) pairs.middleCols(2 * d, 2) << a.col(d), S(0, 1) * a.col(d);
    return stacked_parts(pairs, rows, cols);
  } else {
    return stacked_parts(a, rows, cols);
  }
}

// Divides by the largest entry, which it returns, so that single precision has the range for it.
template <class S>
double bring_near_one(Mat<S>& a) {
  const double largest = a.size() ? largest_part(a) : 0;
  if (!(largest > 0)) return 1;
  const double factor = 1 / largest;
  double* parts = reinterpret_cast<double*>(a.data());
  for (Index p = 0; p < kParts<S> * a.size(); ++p) {
    const double x = parts[p] * factor;
    parts[p] = std::abs(x) < kNegligible ? 0 : x;
  }
  return largest;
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
  Mat<S> scaled = left;
  const double size = bring_near_one(scaled);
  const Index inner = kParts<S> * left.cols();
  const Mat<float> whole = acting_on_parts(scaled, padded_rows(), inner);
  left_.resize(bands_.size());
  for (Index b = 0; b < length(bands_); ++b)
    left_[b] = whole.middleRows(b * kSingleBand, bands_[b].rows());
  is_pending_ = true;
  right_ = stacked_parts(scaled_columns<S>(right, size / units_), inner, padded(right.cols()));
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
  Mat<S> scaled = a.adjoint();
  const double size = bring_near_one(scaled);
  const Mat<float> adjoint = acting_on_parts(scaled, rows, padded_rows());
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
  return scaled_columns<S>(from_stacked_parts<S>(along, a.cols(), n), size * units_);
}

template <class S>
Mat<S> SingleResidual<S>::combination(MatIn<S> b) {
  const Index m = columns_.rows(), k = b.cols(), cols = padded(kParts<S> * k);
  Mat<S> scaled = scaled_rows<S>(b, units_);
  const double size = bring_near_one(scaled);
  Mat<double> parts = scaled.real();
  if constexpr (kIsComplex<S>) parts = side_by_side<double>(parts, scaled.imag().eval());
  const Mat<float> right = stacked_parts(parts, right_.cols(), cols);
  Mat<float> sums = Mat<float>::Zero(padded_rows(), cols);
  columns_.pool().for_each(length(bands_), [&](Index band, int worker) {
    Mat<float> masked(kSingleBand, kSingleStrip),
        unused = Mat<float>::Zero(kSingleTile, kSingleStrip);
    for (Index first = 0; first < right.rows(); first += kSingleStrip) {
      columns_.pool().checkpoint(worker);
      const Panel<const float> tile = updated_tile(band, first, masked.data(), unused.data());
      kernels<S>().add_single_product({&sums(band * kSingleBand, 0), tile.rows, cols, sums.rows()},
                                      tile, const_panel(right.middleRows(first, tile.cols)));
    }
  });
  is_pending_ = false;
  const Mat<S> of_parts = from_stacked_parts<S>(sums, m, kParts<S> * k);
  if constexpr (kIsComplex<S>)
    return size * (of_parts.leftCols(k) + S(0, 1) * of_parts.rightCols(k));
  return size * of_parts;
}

#define INSTANTIATE(S) template class SingleResidual<S>;
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
