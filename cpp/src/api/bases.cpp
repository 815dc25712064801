// The public functions that make and change bases.
#include <memory>

#include "api/calls.hpp"
#include "bases/named.hpp"
#include "bases/unitary.hpp"
#include "input/convert.hpp"
#include "linalg/products.hpp"
#include "model/subspace.hpp"
#include "robustmc/robustmc.hpp"
#include "runtime/memory.hpp"

namespace robustmc {

using namespace detail;

namespace {

template <class S>
Indices columns_of_square(const MatrixView<S>& g) {
  check(g);
  if (g.rows != g.cols) refuse("a basis must be square, not ", g.rows, " x ", g.cols);
  require_room(bytes_of<S>(g.rows, g.cols), "a basis of ", g.rows, " vectors");
  return consecutive(g.cols);
}

}  // namespace

template <class S>
FittedModel<S> detail::free_of_features(const FittedModel<S>& fitted) {
  FittedModel<S> model = fitted.without_filling();
  for (detail::Factors<S>* factors : {&model.scoring, &model.full_rank, &model.cells}) {
    if (factors->whitening.empty()) continue;
    const Subspace<S> old(*factors), equal = old.with_equal_noise();
    if (factors == &model.scoring) {
      // Coefficients on the old directions are `turn` times those on the new.
      const Mat<S>& u = equal.directions.columns;
      const Mat<S> turn = product<S>(old.directions.columns, scaled_rows<S>(u, old.whitening),
                                     Product::adjoint_left);
      const Mat<S> back = product<S>(u, old.unwhitened(), Product::adjoint_left);
      for (Matrix<S>* map : {&model.to_subspace, &model.leverage_whitener})
        *map = to_matrix(product<S>(as_eigen(*map), turn));
      for (std::vector<S>* point : {&model.origin, &model.leverage_center})
        *point = to_vector(product<S>(back, as_eigen(*point)));
      // The noise that was whitened away now counts in every score.
      model.cutoff.threshold *= std::sqrt(old.whitening.square().inverse().mean());
    }
    *factors = equal.factors(factors->noise_variance);
  }
  model.cell_model = {};
  model.sparse = {};
  model.min_value.clear();
  model.max_value.clear();
  return model;
}

template <class S>
Basis<S> named_basis(BasisName name, const std::vector<Index>& shape) {
  return make_named_basis<S>(name, shape);
}

template <class S>
Basis<S> shared_basis(const MatrixView<S>& g) {
  const Indices columns = columns_of_square(g);
  const auto matrix = std::make_shared<Mat<S>>(g.rows, g.cols);
  convert_columns(g, columns, matrix->data());
  const auto transform = [&](Product form) {
    return [matrix, form](Matrix<S>& x) { as_eigen(x) = product<S>(*matrix, as_eigen(x), form); };
  };
  return {transform(Product::plain), transform(Product::adjoint_left), {}, g.rows};
}

template <class S>
Basis<S> stacked_bases(const MatrixView<S>& first, Index step) {
  Basis<S> basis;
  basis.of_column = [first, step, columns = columns_of_square(first)](Index j, S* out) {
    MatrixView<S> layer = first;
    layer.values.data = static_cast<const char*>(first.values.data) + j * step;
    convert_columns(layer, columns, out);
  };
  basis.size = first.rows;
  return basis;
}

template <class S>
FittedModel<S> api::change_basis(const FittedModel<S>& fitted, const Basis<S>& from,
                                 const Basis<S>& to) {
  check(from, fitted.n_features());
  check(to, fitted.n_features());
  if (!from.to_signals && !to.to_signals) return fitted;
  check_free_of_basis(fitted);
  FittedModel<S> model = free_of_features(fitted);
  model.in_basis = static_cast<bool>(to.to_signals);
  const auto moved = [&](const Mat<S>& x) {
    return transformed(to.to_coefficients, transformed(from.to_signals, x));
  };
  for (detail::Factors<S>* factors : {&model.scoring, &model.full_rank, &model.cells}) {
    factors->directions = to_matrix(moved(as_eigen(factors->directions)));
    factors->center = to_vector(moved(as_eigen(factors->center)));
  }
  return model;
}

#define INSTANTIATE(S)                                                                 \
  template FittedModel<S> detail::free_of_features<S>(const FittedModel<S>&);          \
  template Basis<S> named_basis<S>(BasisName, const std::vector<Index>&);              \
  template Basis<S> shared_basis<S>(const MatrixView<S>&);                             \
  template Basis<S> stacked_bases<S>(const MatrixView<S>&, Index);                     \
  template FittedModel<S> api::change_basis<S>(const FittedModel<S>&, const Basis<S>&, \
                                               const Basis<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc
