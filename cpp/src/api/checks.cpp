#include "api/checks.hpp"

#include "basis/convert.hpp"
#include "basis/unitary.hpp"
#include "runtime/errors.hpp"

namespace robustmc::detail {
namespace {

// More threads than any machine has cores: a number above this is a mistake.
constexpr int kMostThreads = 4096;

void check_iterations(const std::optional<double>& lam, double tol, Index max_iter) {
  if (lam && !(*lam > 0 && std::isfinite(*lam)))
    refuse("lam must be positive and finite, not ", *lam);
  if (!(tol > 0 && tol < 1)) refuse("tol must be between 0 and 1, not ", tol);
  if (max_iter < 1) refuse("max_iter must be at least 1, not ", max_iter);
}

template <class S>
bool has_shape(const Matrix<S>& matrix, Index rows, Index cols) {
  return matrix.rows == rows && matrix.cols == cols && length(matrix.values) == rows * cols;
}

template <class S>
bool has_shape(const Factors<S>& factors, Index rows, Index center_rows) {
  return has_shape(factors.directions, rows, length(factors.strength)) &&
         length(factors.center) == center_rows;
}

}  // namespace

template <class S>
void check(const MatrixView<S>& matrix) {
  if (matrix.rows < 1 || matrix.cols < 1) {
    refuse("the matrix is empty: it has ", matrix.rows, " features (rows) and ", matrix.cols,
           " samples (columns), and needs at least one of each");
  }
  if (!matrix.values.data) refuse("the matrix's data is a null pointer");
  if (!can_convert<S>(matrix.values.element)) {
    refuse(
        "the matrix's entries must be integers of 1, 2, 4 or 8 bytes, or floating-point numbers "
        "of 2, 4 or 8; complex ones need a complex view");
  }
  if (matrix.mask.data && matrix.mask.element.bytes != 1) {
    refuse("the mask must have one byte for each entry, not ", matrix.mask.element.bytes);
  }
  check(matrix.basis, matrix.rows);
}

template <class S>
void check(const Model<S>& model, Index rows) {
  const Index m = length(model.feature_scale), r = length(model.judge.strength);
  const Index center_rows = model.center.empty() ? 0 : m;
  const bool whole = m > 0 && has_shape(model.subspace, m, r) &&
                     length(model.center) == center_rows &&
                     has_shape(model.judge, m, center_rows) &&
                     (model.fill.strength.empty() || has_shape(model.fill, m, center_rows)) &&
                     length(model.origin) == r && has_shape(model.to_subspace, r, r) &&
                     length(model.leverage_center) == r && has_shape(model.leverage_whitener, r, r);
  if (!whole) refuse("the model is empty, or the sizes of its parts do not agree");
  if (rows != m) {
    refuse("the fit has ", m, " features, but the matrix has ", rows,
           " rows; samples go in columns");
  }
}

void check(const Execution& execution) {
  if (execution.n_threads < 0 || execution.n_threads > kMostThreads) {
    refuse("n_threads must be between 1 and ", kMostThreads, ", not ", execution.n_threads);
  }
}

void check(const ConvexOptions& options) {
  check(static_cast<const Execution&>(options));
  check_iterations(options.lam, options.tol, options.max_iter);
}

template <class S>
void check(const Basis<S>& basis, Index rows) {
  if (!basis.to_signals != !basis.to_coefficients || (basis.to_signals && basis.of_column)) {
    refuse("a basis needs both to_signals and to_coefficients, or else of_column alone");
  }
  if (basis.size != 0 && basis.size != rows)
    refuse("the basis has ", basis.size, " vectors, but the matrix has ", rows, " rows");
  if (basis.to_signals && !basis.trusted) require_unitary(basis, rows);
}

template <class S>
void check_free_of_basis(const Model<S>& model) {
  const Reals scale = as_eigen(model.feature_scale);
  if (!(scale == scale[0]).all()) {
    refuse("this fit has scaled or unknown features, which mean nothing in another basis");
  }
}

template <class S>
void check(const RecoverOptions& options, const MatrixView<S>& matrix) {
  const Index rows = matrix.rows, cols = matrix.cols;
  if (options.scale && matrix.basis.of_column) {
    refuse("scale needs the same features in every column, but each has a basis of its own");
  }
  check(static_cast<const Execution&>(options));
  check_iterations(options.lam, options.tol, options.max_iter);
  const Index most = std::min(rows, cols - options.center);
  if (options.rank && (*options.rank < 0 || *options.rank > most)) {
    refuse("rank must be between 0 and ", most, " for ", rows, " features and ", cols,
           " samples, not ", *options.rank);
  }
  if (!(options.false_alarm > 0 && options.false_alarm < 0.5)) {
    refuse("false_alarm must be between 0 and 0.5, not ", options.false_alarm);
  }
}

#define INSTANTIATE(S)                                                 \
  template void check<S>(const MatrixView<S>&);                        \
  template void check<S>(const RecoverOptions&, const MatrixView<S>&); \
  template void check<S>(const Basis<S>&, Index);                      \
  template void check_free_of_basis<S>(const Model<S>&);               \
  template void check<S>(const Model<S>&, Index);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)

}  // namespace robustmc::detail
