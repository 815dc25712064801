#include "bases/named.hpp"

#if __has_include(<pocketfft_hdronly.h>)
#include <pocketfft_hdronly.h>
#else
#include <pocketfft.hpp>
#endif

#include "bases/legendre.hpp"
#include "runtime/errors.hpp"

namespace robustmc::detail {
namespace {

// Columns that are each an array of some shape, last index fastest, in pocketfft's terms. Each
// entry is `parts` numbers of `bytes`.
struct Grid {
  Grid(const Indices& extents, Index cols, std::size_t parts, std::size_t bytes) {
    shape.push_back(cols);
    for (const Index extent : extents) {
      axes.push_back(shape.size());
      shape.push_back(extent);
    }
    shape.push_back(parts);
    strides.assign(shape.size(), static_cast<std::ptrdiff_t>(bytes));
    for (auto axis = shape.size() - 1; axis > 0; --axis)
      strides[axis - 1] = strides[axis] * static_cast<std::ptrdiff_t>(shape[axis]);
  }
  pocketfft::shape_t shape, axes;
  pocketfft::stride_t strides;
};

void fourier(Matrix<Complex>& x, const Indices& shape, bool forward) {
  const Grid grid(shape, x.cols, 1, sizeof(Complex));
  pocketfft::c2c(grid.shape, grid.strides, grid.strides, grid.axes, forward, x.values.data(),
                 x.values.data(), 1 / std::sqrt(static_cast<double>(x.rows)));
}

// Of type II, whose inverse is type III.
template <class S>
void cosine(Matrix<S>& x, const Indices& shape, bool forward) {
  const Grid grid(shape, x.cols, kIsComplex<S> ? 2 : 1, sizeof(double));
  auto* data = reinterpret_cast<double*>(x.values.data());
  const double size = std::ldexp(static_cast<double>(x.rows), static_cast<int>(shape.size()));
  pocketfft::dct(grid.shape, grid.strides, grid.strides, grid.axes, forward ? 2 : 3, data, data,
                 1 / std::sqrt(size), true);
}

// x = (factor kron ... kron factor) x, one digit of the row number at a time.
template <class S, class Factor>
void kronecker_power(Matrix<S>& x, const Factor& factor) {
  using Digits = Eigen::Matrix<S, Factor::RowsAtCompileTime, 1>;
  for (Index step = 1; step < x.rows; step *= factor.rows()) {
    for (Index first = 0; first < length(x.values); first += step * factor.rows()) {
      for (Index i = first; i < first + step; ++i) {
        Eigen::Map<Digits, 0, Eigen::InnerStride<>> digits(&x.values[i],
                                                           Eigen::InnerStride<>(step));
        digits = factor.lazyProduct(Digits(digits)).eval();
      }
    }
  }
}

template <class S>
void hadamard(Matrix<S>& x) {
  kronecker_power(x, Eigen::Matrix2d{{1, 1}, {1, -1}});
  for (S& value : x.values) value /= std::sqrt(static_cast<double>(x.rows));
}

// The entries of a matrix on qubits are first ordered so that each qubit's row bit and column bit
// stand side by side.
void pauli(Matrix<Complex>& x, bool forward) {
  const Complex i(0, 1);
  // A column for each of I, X, Y and Z, row by row.
  const Eigen::Matrix4cd words =
      Eigen::Matrix4cd{{1, 0, 0, 1}, {0, 1, -i, 0}, {0, 1, i, 0}, {1, 0, 0, -1}} / std::sqrt(2.0);
  const int qubits = std::ilogb(static_cast<double>(x.rows)) / 2;
  const auto reorder = [&] {
    const std::vector<Complex> old = x.values;
    for (Index paired = 0; paired < x.rows; ++paired) {
      Index plain = 0;
      for (int q = 0; q < qubits; ++q)
        plain |= (paired >> 2 * q & 1) << q | (paired >> (2 * q + 1) & 1) << (qubits + q);
      for (Index first = 0; first < length(old); first += x.rows)
        x.values[first + (forward ? paired : plain)] = old[first + (forward ? plain : paired)];
    }
  };
  if (forward) reorder();
  kronecker_power(x, forward ? Eigen::Matrix4cd(words.adjoint()) : words);
  if (!forward) reorder();
}

template <class S>
std::function<void(Matrix<S>&, bool)> transform_of(BasisName name, const Indices& shape, Index m) {
  const bool power_of_2 = (m & (m - 1)) == 0;
  if (name == BasisName::dct)
    return [shape](Matrix<S>& x, bool forward) { cosine(x, shape, forward); };
  if (name == BasisName::hadamard) {
    if (!power_of_2) refuse("the Hadamard basis needs a power of 2 rows, not ", m);
    return [](Matrix<S>& x, bool) { hadamard(x); };
  }
  if (name == BasisName::legendre) {
    if (shape.size() > 1) refuse("the Legendre basis has one axis, not ", shape.size());
    return [legendre = Legendre(m)](Matrix<S>& x, bool forward) {
      auto values = as_eigen(x);
      values.real() = legendre.transformed(values.real(), forward);
      if constexpr (kIsComplex<S>) values.imag() = legendre.transformed(values.imag(), forward);
    };
  }
  if constexpr (kIsComplex<S>) {
    if (name == BasisName::fourier)
      return [shape](Matrix<S>& x, bool forward) { fourier(x, shape, forward); };
    if (!power_of_2 || std::ilogb(static_cast<double>(m)) % 2 == 1)
      refuse("the Pauli basis needs a power of 4 rows, not ", m);
    return pauli;
  } else {
    refuse("the Fourier and Pauli bases are complex: use them with Complex as the scalar type");
  }
}

}  // namespace

void fourier_of_rows(std::complex<float>* x, Index rows, Index cols, bool forward) {
  const Grid grid({cols}, 1, rows, sizeof *x);
  pocketfft::c2c(grid.shape, grid.strides, grid.strides, grid.axes, forward, x, x,
                 1 / std::sqrt(static_cast<float>(cols)));
}

template <class S>
Basis<S> make_named_basis(BasisName name, const std::vector<Index>& shape) {
  Index m = 1;
  for (const Index extent : shape) {
    if (extent < 1 || extent > std::numeric_limits<Index>::max() / m)
      refuse("the shape of a basis cannot have an extent of ", extent);
    m *= extent;
  }
  if (shape.empty()) refuse("the shape of a basis needs at least one extent");
  const auto one_way = [m, transform = transform_of<S>(name, shape, m)](bool forward) {
    return [m, transform, forward](Matrix<S>& x) {
      if (x.rows != m || length(x.values) != m * x.cols)
        refuse("the basis has ", m, " vectors, but there are ", x.rows, " rows");
      if (x.cols > 0) transform(x, forward);
    };
  };
  return {one_way(false), one_way(true), {}, m, true};
}

#define INSTANTIATE(S) template Basis<S> make_named_basis<S>(BasisName, const std::vector<Index>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
