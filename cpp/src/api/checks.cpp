#include "api/checks.hpp"

#include "bases/unitary.hpp"
#include "input/convert.hpp"
#include "runtime/errors.hpp"
#include "runtime/memory.hpp"
#include "series/series.hpp"

namespace robustmc::detail {
namespace {

// More threads than any machine has cores: a number above this is a mistake.
constexpr int kMostThreads = 4096;
// Every call holds about this many numbers for each feature, whatever the rank,
constexpr Index kNumbersPerFeature = 32;
// and this many bases, if each column has its own.
constexpr double kBasesAtOnce = 8;

void check_iterations(const std::optional<double>& lam, double tol, Index max_iter) {
  if (lam && !(*lam > 0 && std::isfinite(*lam)))
    refuse("lam must be positive and finite, not ", *lam);
  if (!(tol > 0 && tol < 1)) refuse("tol must be between 0 and 1, not ", tol);
  if (max_iter < 1) refuse("max_iter must be at least 1, not ", max_iter);
}

template <class S>
void check_matrix(Index rows, Index cols, const Element& element, const Basis<S>& basis) {
  if (rows < 1 || cols < 1) {
    refuse("the matrix is empty: it has ", rows, " features (rows) and ", cols,
           " samples (columns), and needs at least one of each");
  }
  if (!can_convert<S>(element)) {
    refuse(
        "the matrix's entries must be integers of 1, 2, 4 or 8 bytes, or floating-point numbers "
        "from half to long double; complex ones need a complex view");
  }
  require_room(bytes_of<S>(kNumbersPerFeature, rows) +
                   (basis.of_column ? kBasesAtOnce * bytes_of<S>(rows, rows) : 0),
               "a matrix of ", rows, " features; samples go in columns");
  check(basis, rows);
}

bool leaves_no_number(double least, double most) {
  return least > most || least == kInfinity || most == -kInfinity;
}

void check(const Pattern& pattern) {
  if (pattern.index_bytes != 4 && pattern.index_bytes != 8)
    refuse("a sparse matrix's indices must have 4 or 8 bytes, not ", pattern.index_bytes);
  if (pattern.n_stored < 0) refuse("a sparse matrix cannot store ", pattern.n_stored, " entries");
  if (pattern.n_stored > 0 && !pattern.rows) refuse("a sparse matrix's rows are a null pointer");
}

}  // namespace

template <class S>
void check(const MatrixView<S>& matrix) {
  check_matrix(matrix.rows, matrix.cols, matrix.values.element, matrix.basis);
  if (!matrix.values.data && (!matrix.is_sparse() || matrix.pattern.n_stored > 0))
    refuse("the matrix's data is a null pointer");
  if (matrix.is_sparse()) check(matrix.pattern);
  if (matrix.mask.data && matrix.is_sparse())
    refuse("a sparse matrix takes no mask: its stored entries are the observed ones");
  if (matrix.mask.data && matrix.mask.element.bytes != 1) {
    refuse("the mask must have one byte for each entry, not ", matrix.mask.element.bytes);
  }
  if (matrix.has_cell_bounds() &&
      (kIsComplex<S> || matrix.is_measured() || matrix.basis.to_signals))
    refuse(
        "min_value and max_value for each cell need real numbers, and no basis, operator or sigma");
  const Operator<S>& measured_by = matrix.measured_by;
  if (!measured_by) return;
  if (!measured_by.apply || !measured_by.adjoint || measured_by.n_features < 1)
    refuse("an operator needs apply, adjoint and n_features");
  if (matrix.basis.of_column || matrix.basis.to_signals)
    refuse("pass an operator or a basis, not both");
  require_room(bytes_of<S>(kNumbersPerFeature, measured_by.n_features), "signals of ",
               measured_by.n_features, " features");
}

template <class S>
void check_measured(const RecoverOptions& options, const MatrixView<S>& matrix) {
  const bool mixes = matrix.measured_by || matrix.basis.of_column;
  if (options.scale && mixes) {
    refuse(
        "scale needs the same features in every column, but they have an operator or bases of "
        "their own");
  }
  if (matrix.measured_by && options.min_value.size() + options.max_value.size() > 0)
    refuse("min_value and max_value are of features, which an operator mixes");
  if (!matrix.measured_by && !matrix.sigma.data) return;
  if (!options.categorical.empty() || options.time || matrix.order.group)
    refuse(
        "with an operator or sigma the subspace alone fills, so there can be no categorical, time "
        "or group");
  if (!options.refine)
    refuse("the convex program takes no operator or sigma, so refine must be on");
}

void check_measured_alike(const MeasuredModel& model, bool has_operator, bool has_sigma) {
  if (model.has_operator && !has_operator)
    refuse("this fit was made through an operator: pass that of the new samples too");
  if (model.has_sigma && !has_sigma)
    refuse(
        "this fit was made with sigma: pass that of the new samples too, or 0 if they have none");
}

template <class S>
void check_measurable(const DataModel<S>& model, const MatrixView<S>& matrix) {
  check_measured_alike(model.measured, static_cast<bool>(matrix.measured_by), matrix.sigma.data);
  if (!matrix.measured_by) {
    check_features(model.n_features(), matrix.rows);
  } else if (matrix.n_features() != model.n_features()) {
    refuse("the fit has ", model.n_features(), " features, but the operator takes ",
           matrix.n_features());
  }
  if (matrix.measured_by || matrix.basis.of_column) return check_free_of_basis(model);
  if (model.ordering.is_used() || !model.categorical.empty() || model.is_sparse())
    refuse("a fit that is sparse, or has categories, time or groups, takes no sigma");
}

template <class S>
void check_cell_bounds(const MatrixView<S>& matrix, const std::vector<double>& least,
                       const std::vector<double>& most) {
  std::vector<S> column;
  for (Index j = 0; matrix.has_cell_bounds() && j < matrix.cols; ++j) {
    for (Index i = 0; i < matrix.rows; ++i) {
      if (!leaves_no_number(std::fmax(matrix.min_value(i, j), bound_of(least, i)),
                            std::fmin(matrix.max_value(i, j), bound_of(most, i))))
        continue;
      column.resize(matrix.rows);
      convert_columns(matrix, {j}, column.data());
      if (is_missing(column[i]))  // the bounds of an observed cell say nothing
        refuse("min_value and max_value leave no number for feature ", i, " of sample ", j);
    }
  }
}

template <class S>
void check(const DistributedMatrix<S>& matrix) {
  if (!matrix.sum || !matrix.collect) refuse("a distributed matrix needs both sum and collect");
  if (matrix.basis.of_column)
    refuse("a distributed matrix can have one basis for all columns, but not one for each");
  check_matrix(matrix.rows, matrix.cols, matrix.element, matrix.basis);
}

template <class S>
void check(const OutputView<S>& out, const MatrixView<S>& matrix) {
  if (!out.data) refuse("the output's data is a null pointer");
  const Index down = std::abs(out.row_stride), across = std::abs(out.col_stride);
  const bool apart = (matrix.rows == 1 || down > 0) && (matrix.cols == 1 || across > 0) &&
                     (matrix.rows == 1 || matrix.cols == 1 || across / down >= matrix.rows ||
                      down / across >= matrix.cols);
  if (!apart) {
    refuse("the output's strides, ", out.row_stride, " and ", out.col_stride,
           ", do not keep the entries of a ", matrix.rows, " x ", matrix.cols, " matrix apart");
  }
}

template <class S>
void check_entries(const MatrixView<S>& matrix, const Indices& rows, const Indices& cols) {
  if (rows.size() != cols.size())
    refuse("there are ", rows.size(), " rows but ", cols.size(), " columns; they go in pairs");
  for (Index p = 0; p < length(rows); ++p) {
    if (rows[p] >= 0 && rows[p] < matrix.rows && cols[p] >= 0 && cols[p] < matrix.cols) continue;
    refuse("entry (", rows[p], ", ", cols[p], ") is outside the ", matrix.rows, " x ", matrix.cols,
           " matrix");
  }
}

void check_level(double level) {
  if (!(level > 0 && level < 1)) refuse("level must be between 0 and 1, not ", level);
}

void check_features(Index features, Index rows) {
  if (rows != features) {
    refuse("the fit has ", features, " features, but the matrix has ", rows,
           " rows; samples go in columns");
  }
}

template <class S>
void check(const Columns<S>& columns, Index rank) {
  const Index n = length(columns.scores);
  if (!has_shape(columns.coefficients, rank, n) || length(columns.leverage) != n ||
      length(columns.n_observed) != n)
    refuse("the columns were not judged by this model: their sizes do not agree");
}

void check(const Execution& execution) {
  if (execution.n_threads < 0 || execution.n_threads > kMostThreads) {
    refuse("n_threads must be between 1 and ", kMostThreads, ", not ", execution.n_threads);
  }
}

void check_bounds(const RecoverOptions& options, Index rows, bool is_complex) {
  const std::vector<double>&least = options.min_value, &most = options.max_value;
  if (is_complex && least.size() + most.size() > 0)
    refuse("min_value and max_value have no meaning for complex numbers");
  for (const auto& [name, count] :
       {std::pair{"min_value", length(least)}, {"max_value", length(most)}}) {
    if (count > 1 && count != rows)
      refuse(name, " must be one number or one for each of the ", rows, " features, not ", count);
  }
  for (Index i = 0; i < std::max(length(least), length(most)); ++i) {
    if (leaves_no_number(bound_of(least, i), bound_of(most, i)))
      refuse("min_value and max_value leave no number for feature ", i);
  }
}

void check_categories(const RecoverOptions& options, Index rows, bool is_complex, bool has_basis) {
  const Indices categorical = sorted_set(options.categorical);
  for (const Index i : options.ordered) {
    if (!std::binary_search(categorical.begin(), categorical.end(), i))
      refuse("feature ", i, " is said to be ordered, but is not among the categorical ones");
  }
  if (categorical.empty()) return;
  if (has_basis)
    refuse("categorical has no meaning in a basis, whose coefficients mix the features");
  if (is_complex) refuse("categorical has no meaning for complex numbers");
  for (const Index i : {categorical.front(), categorical.back()}) {
    if (i < 0 || i >= rows) refuse("categorical holds ", i, ", but there are ", rows, " features");
  }
  if (const Index numbers = rows - length(categorical); options.rank.value_or(0) > numbers)
    refuse("rank must be at most the ", numbers, " features that are numbers, not ", *options.rank);
  if (options.cells && length(categorical) == rows)
    refuse("to repair cells needs a feature that is a number; a detector lists bad categories");
}

void check_order(const RecoverOptions& options, const Order& order, bool is_complex,
                 bool has_basis) {
  if (order.time && !options.time) refuse("the samples have times, but the option time is off");
  if (!options.seasons.empty() && !options.time) refuse("season needs time");
  for (const Index season : options.seasons) {
    if (season < 2 || season >= kMostSeason)
      refuse("a season must have at least 2 steps, and under 2^30, not ", season);
  }
  if (!options.time && !order.group) return;
  if (has_basis || is_complex) refuse("time and group need real features, in no basis");
  if (options.rank || !options.robust || !options.refine)
    refuse(
        "with rank, robust=False or refine=False the subspace alone fills, so time and group would "
        "count for nothing");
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
void check_free_of_basis(const DataModel<S>& model) {
  if (model.ordering.is_used())
    refuse("this fit goes by time or groups, which need features in no basis");
  if (!model.categorical.empty()) refuse("this fit has categories, which mean nothing in a basis");
  const Reals scale = as_eigen(model.feature_scale);
  if (!(scale == scale[0]).all()) {
    refuse("this fit has scaled or unknown features, which mean nothing in another basis");
  }
}

void check(const RecoverOptions& options, Index rows, Index cols) {
  if (options.method < Method::automatic || options.method > Method::admm)
    refuse("method must be automatic, filter or admm");
  if (!options.robust && !options.refine)
    refuse("refine=False keeps the robust convex solution, so it cannot go with robust=False");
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

void check(const ClusterOptions& options, Index rows, Index cols) {
  check(static_cast<const RecoverOptions&>(options), rows, cols);
  if (!options.categorical.empty())
    refuse("clusters are subspaces of numbers, so categorical has no meaning for them");
  if (options.time) refuse("clusters do not go by time");
  if (options.n_clusters && (*options.n_clusters < 1 || *options.n_clusters > cols))
    refuse("n_clusters must be between 1 and the ", cols, " samples, not ", *options.n_clusters);
}

#define INSTANTIATE(S)                                                                  \
  template void check_cell_bounds<S>(const MatrixView<S>&, const std::vector<double>&,  \
                                     const std::vector<double>&);                       \
  template void check<S>(const MatrixView<S>&);                                         \
  template void check<S>(const DistributedMatrix<S>&);                                  \
  template void check<S>(const OutputView<S>&, const MatrixView<S>&);                   \
  template void check_entries<S>(const MatrixView<S>&, const Indices&, const Indices&); \
  template void check<S>(const Columns<S>&, Index);                                     \
  template void check<S>(const Basis<S>&, Index);                                       \
  template void check_measured<S>(const RecoverOptions&, const MatrixView<S>&);         \
  template void check_measurable<S>(const DataModel<S>&, const MatrixView<S>&);         \
  template void check_free_of_basis<S>(const DataModel<S>&);
ROBUSTMC_FOR_EACH_SCALAR(INSTANTIATE)
#undef INSTANTIATE

}  // namespace robustmc::detail
