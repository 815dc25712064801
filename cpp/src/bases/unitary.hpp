// Applying a basis that all columns share, and testing that a basis is one.
#pragma once

#include "linalg/types.hpp"

namespace robustmc::detail {

/// x after one of a Basis's transforms; x itself if there is none.
template <class S>
Mat<S> transformed(const std::function<void(Matrix<S>&)>& transform, const Mat<S>& x);

/// Both throw unless G^H G v = v for a fixed random v, which costs two products, not m.
template <class S>
void require_unitary(const Basis<S>& shared, Index rows);
template <class S>
void require_unitary(const Mat<S>& g, Index column);

}  // namespace robustmc::detail
