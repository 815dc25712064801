#include "kernels/target.hpp"

namespace robustmc::detail::ROBUSTMC_TARGET {
namespace {

template <class T>
auto mapped(Panel<T> panel) {
  using Plain = Eigen::MatrixX<std::remove_const_t<T>>;
  using Mapped = std::conditional_t<std::is_const_v<T>, const Plain, Plain>;
  return Eigen::Map<Mapped, 0, Eigen::OuterStride<>>(panel.data, panel.rows, panel.cols,
                                                     Eigen::OuterStride<>(panel.stride));
}

}  // namespace

template <class S>
void add_product(Panel<S> out, Panel<const S> a, Panel<const S> b, Product form, double factor) {
  if (a.rows * a.cols == 0 || b.rows * b.cols == 0) return;
  const S alpha = factor;
  switch (form) {
    case Product::plain:
      mapped(out).noalias() += alpha * mapped(a) * mapped(b);
      break;
    case Product::adjoint_left:
      mapped(out).noalias() += alpha * mapped(a).adjoint() * mapped(b);
      break;
    case Product::adjoint_right:
      mapped(out).noalias() += alpha * mapped(a) * mapped(b).adjoint();
      break;
  }
}

template void add_product(Panel<double>, Panel<const double>, Panel<const double>, Product, double);
template void add_product(Panel<Complex>, Panel<const Complex>, Panel<const Complex>, Product,
                          double);

}  // namespace robustmc::detail::ROBUSTMC_TARGET
