// The bases that have names, as transforms of whole columns.
#pragma once

#include "robustmc/robustmc.hpp"

namespace robustmc::detail {

/// See `named_basis`.
template <class S>
Basis<S> make_named_basis(BasisName name, const std::vector<Index>& shape);

}  // namespace robustmc::detail
