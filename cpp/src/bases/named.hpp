// The bases that have names, as transforms of whole columns.
#pragma once

#include "robustmc/robustmc.hpp"

namespace robustmc::detail {

/// See `named_basis`.
template <class S>
Basis<S> make_named_basis(BasisName name, const std::vector<Index>& shape);

/// The unitary transform of each row of a matrix that is stored column by column, in place.
void fourier_of_rows(std::complex<float>* x, Index rows, Index cols, bool forward);

}  // namespace robustmc::detail
