// Products of a tall matrix U of few columns with a block X that is already in cache.
//
// A general product first copies both operands into a packed layout, which at these shapes costs as
// much as the arithmetic. These work in place, on tiles that fit the registers.
#pragma once

#include "linalg/types.hpp"

namespace robustmc::detail {

/// Beyond this rank, and for complex numbers, packing pays for itself and these use it.
constexpr Index kMostSkinnyRank = 24;

/// out = U^H X, where X has as many columns as `out` and as many rows as U.
template <class S>
void skinny_correlate(const Mat<S>& u, const S* x, MatOut<S> out);

/// out = X - U c. `out` may be X.
template <class S>
void skinny_subtract(const Mat<S>& u, MatIn<S> c, const S* x, S* out);

template <class S>
double sum_of_squares(const S* x, Index size);

}  // namespace robustmc::detail
