#include "linalg/products.hpp"

namespace robustmc::detail {
namespace {

// Wide enough for Eigen's kernel to run at full speed, narrow enough to share out evenly.
constexpr Index kSlice = 128;

template <class S>
Mat<S> zero_product(MatIn<S> a, MatIn<S> b, Product form) {
  return Mat<S>::Zero(form == Product::adjoint_left ? a.cols() : a.rows(),
                      form == Product::adjoint_right ? b.rows() : b.cols());
}

}  // namespace

template <class S>
Mat<S> scaled_rows(MatIn<S> a, const Reals& factors) {
  return factors.matrix().asDiagonal() * a;
}

template <class S>
Mat<S> scaled_columns(MatIn<S> a, const Reals& factors) {
  return a * factors.matrix().asDiagonal();
}

template <class S>
void add_product(MatOut<S> out, MatIn<S> a, MatIn<S> b, Product form, double factor) {
  kernels<S>().add_product(panel<S>(out), const_panel(a), const_panel(b), form, factor);
}

template <class S>
Mat<S> product(MatIn<S> a, MatIn<S> b, Product form) {
  Mat<S> out = zero_product<S>(a, b, form);
  add_product<S>(out, a, b, form);
  return out;
}

template <class S>
Mat<S> product(ThreadPool& pool, MatIn<S> a, MatIn<S> b, Product form) {
  Mat<S> out = zero_product<S>(a, b, form);
  const bool by_rows = out.rows() >= out.cols();
  const Index extent = std::max(out.rows(), out.cols());
  pool.for_each(divide_up(extent, kSlice), [&](Index slice, int) {
    const Index first = slice * kSlice, count = std::min(kSlice, extent - first);
    const auto part = [&](MatIn<S> x, bool rows) {
      return rows ? x.block(first, 0, count, x.cols()) : x.block(0, first, x.rows(), count);
    };
    if (by_rows) {
      add_product<S>(out.middleRows(first, count), part(a, form != Product::adjoint_left), b, form);
    } else {
      add_product<S>(out.middleCols(first, count), a, part(b, form == Product::adjoint_right),
                     form);
    }
  });
  return out;
}

template <class S>
Mat<S> smaller_gram(ThreadPool& pool, MatIn<S> a) {
  const Index size = std::min(a.rows(), a.cols());
  Mat<S> gram = Mat<S>::Zero(size, size);
  pool.for_each(divide_up(size, kSlice), [&](Index slice, int) {
    const Index first = slice * kSlice, rest = size - first, count = std::min(kSlice, rest);
    auto out = gram.block(first, first, rest, count);
    if (a.rows() >= a.cols()) {
      add_product<S>(out, a.rightCols(rest), a.middleCols(first, count), Product::adjoint_left);
    } else {
      add_product<S>(out, a.bottomRows(rest), a.middleRows(first, count), Product::adjoint_right);
    }
  });
  return gram;
}

#define INSTANTIATE(S)                                                          \
  template Mat<S> scaled_rows<S>(MatIn<S>, const Reals&);                       \
  template Mat<S> scaled_columns<S>(MatIn<S>, const Reals&);                    \
  template void add_product<S>(MatOut<S>, MatIn<S>, MatIn<S>, Product, double); \
  template Mat<S> product<S>(MatIn<S>, MatIn<S>, Product);                      \
  template Mat<S> product<S>(ThreadPool&, MatIn<S>, MatIn<S>, Product);         \
  template Mat<S> smaller_gram<S>(ThreadPool&, MatIn<S>);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
