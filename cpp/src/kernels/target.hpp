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

template <class S>
void add_product(Panel<S> out, Panel<const S> a, Panel<const S> b, Product form, double factor);

/// Each file enters its own kernels in the table.
template <class S>
void enter_skinny(Kernels<S>& table);
template <class S>
void enter_listed(Kernels<S>& table);
template <class S>
void enter_scan(Kernels<S>& table);
template <class S>
void enter_conditional(Kernels<S>& table);
template <class S>
void enter_tiled_system(Kernels<S>& table);

}  // namespace robustmc::detail::ROBUSTMC_TARGET
