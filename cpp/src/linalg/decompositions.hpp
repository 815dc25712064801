// Eigen's dense decompositions behind plain functions: they are slow to compile, so it is done
// once.
#pragma once

#include "linalg/types.hpp"

namespace robustmc::detail {

/// a = u * diag(values) * v^H, thin, largest value first.
template <class S>
struct Svd {
  Mat<S> u;
  Reals values;
  Mat<S> v;
};

/// For a matrix of few columns and at least as many rows.
template <class S>
Svd<S> svd(MatIn<S> a);

/// Of a Hermitian matrix, largest value first.
template <class S>
struct Eigenpairs {
  Reals values;
  Mat<S> vectors;
};

/// Reads the lower triangle. Gives every value, and the vectors of those above `least` and of the
/// next `extra`.
template <class S>
Eigenpairs<S> eigenpairs(MatIn<S> hermitian, double least = kInfinity, Index extra = 0);

/// The thin Q of a QR factorisation: orthonormal even where a is rank-deficient.
template <class S>
Mat<S> orthonormal_basis(MatIn<S> a);

/// Overwrites the upper triangle of a with the R of its Householder QR.
template <class S>
void triangularize(MatOut<S> a);

/// Overwrites the lower triangle with its Cholesky factor. False if it is not positive definite.
template <class S>
bool cholesky(MatOut<S> hermitian);

/// Overwrites b with lower^-1 b.
template <class S>
void solve_lower(MatIn<S> lower, MatOut<S> b);

/// The Cholesky factor of a positive semidefinite matrix, whose diagonal is first raised by a few
/// roundings. Scaling a row and its column scales the factor's row, so graded matrices lose
/// nothing.
template <class S>
Mat<S> semidefinite_root(MatIn<S> hermitian);

/// The inverse of that root times its adjoint. It reads the lower triangle.
template <class S>
Mat<S> semidefinite_inverse(MatIn<S> hermitian);

}  // namespace robustmc::detail
