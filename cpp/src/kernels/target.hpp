// What the kernels of one instruction set share. The build names that set in ROBUSTMC_TARGET, and
// gives Eigen a namespace of its own for each, so that no two sets share a template instance.
#pragma once

#include <Eigen/Core>

#include "kernels/kernels.hpp"

namespace robustmc::detail::ROBUSTMC_TARGET {

using Eigen::numext::abs2;
using Eigen::numext::conj;
using Eigen::numext::real;

template <class S>
constexpr bool kIsReal = std::is_same_v<S, double>;

constexpr int kPerRegister = Eigen::internal::packet_traits<double>::size;

/// Calls step(0) to step(kCount - 1) with constants, so that arrays of registers stay out of
/// memory.
template <int kCount, class Step>
EIGEN_ALWAYS_INLINE void unrolled(Step step) {
  if constexpr (kCount > 0) {
    unrolled<kCount - 1>(step);
    step(std::integral_constant<int, kCount - 1>());
  }
}

/// One column of a tile.
template <class S>
using Lane = Eigen::Matrix<S, kTile, 1>;

template <class S>
Eigen::Map<const Lane<S>> lane_at(const S* address) {
  return Eigen::Map<const Lane<S>>(address);
}

/// A register of up to 32 bytes, with Eigen's operations on it. An array of fixed size would leave
/// it to the compiler whether to fuse a product and a sum.
template <class T>
using PackOf = typename Eigen::internal::find_best_packet<T, 32 / sizeof(T)>::type;
template <class T>
constexpr Index kLanesOf = Eigen::internal::unpacket_traits<PackOf<T>>::size;

using Eigen::internal::padd, Eigen::internal::psub, Eigen::internal::pmul, Eigen::internal::pdiv,
    Eigen::internal::pmadd, Eigen::internal::pnmadd, Eigen::internal::pmax, Eigen::internal::plog,
    Eigen::internal::predux, Eigen::internal::pcmp_eq, Eigen::internal::pselect,
    Eigen::internal::pand, Eigen::internal::pandnot, Eigen::internal::por;

template <class T>
EIGEN_ALWAYS_INLINE PackOf<T> splat(T value) {
  return Eigen::internal::pset1<PackOf<T>>(value);
}
template <class T>
EIGEN_ALWAYS_INLINE PackOf<T> load_pack(const T* address) {
  return Eigen::internal::ploadu<PackOf<T>>(address);
}
template <class T>
EIGEN_ALWAYS_INLINE void store(T* address, PackOf<T> value) {
  Eigen::internal::pstoreu(address, value);
}

template <class S>
void add_product(Panel<S> out, Panel<const S> a, Panel<const S> b, Product form, double factor);

/// Each file enters its own kernels in the table.
template <class S>
void enter_skinny(Kernels<S>& table);
template <class S>
void enter_listed(Kernels<S>& table);
template <class S>
void enter_sum_columns(Kernels<S>& table);
template <class S>
void enter_single_tiles(Kernels<S>& table);
template <class S>
void enter_scan(Kernels<S>& table);
template <class S>
void enter_conditional(Kernels<S>& table);
template <class S>
void enter_many_conditionals(Kernels<S>& table);
template <class S>
void enter_one_pass(Kernels<S>& table);
template <class S>
void enter_tiled_system(Kernels<S>& table);

}  // namespace robustmc::detail::ROBUSTMC_TARGET
