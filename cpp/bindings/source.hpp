// Python's descriptions of a matrix and of a basis, as the core's. They borrow the Python objects.
#pragma once

#include <algorithm>
#include <tuple>

#include "arrays.hpp"
#include "interpreter.hpp"
#include "robustmc/robustmc.hpp"

namespace robustmc::bindings {

template <class S>
void copy_from(const py::object& result, S* out, Index rows, Index cols) {
  const auto array = result.cast<py::array_t<S, py::array::f_style | py::array::forcecast>>();
  if (array.ndim() != 2 || array.shape(0) != rows || array.shape(1) != cols) {
    throw py::value_error(py::str("the basis gave an array of shape {}, where ({}, {}) fits")
                              .format(array.attr("shape"), rows, cols));
  }
  std::copy_n(array.data(), rows * cols, out);
}

/// `basis` is None or an object of robustmc.bases.
template <class S>
Basis<S> to_basis(py::handle basis, Index rows = 0) {
  Basis<S> result;
  if (basis.is_none()) return result;
  if (!py::hasattr(basis, "_stack")) {
    const auto transform = [basis](const char* name) {
      return [basis, name](Matrix<S>& x) {
        with_gil([&] {
          const py::array_t<S, py::array::f_style> copy({x.rows, x.cols}, x.values.data());
          copy_from(basis.attr(name)(copy), x.values.data(), x.rows, x.cols);
        });
      };
    };
    result.to_signals = transform("_to_signals");
    result.to_coefficients = transform("_to_coefficients");
    result.trusted = basis.attr("_trusted").cast<bool>();
  } else if (const py::object stack = basis.attr("_stack"); !stack.is_none()) {
    const py::array array = stack;
    MatrixView<S> first;
    first.rows = array.shape(1);
    first.cols = array.shape(2);
    first.values = to_strided(array);
    result = stacked_bases(first, array.strides(0));
  } else {
    result.of_column = [basis, rows](Index j, S* out) {
      with_gil([&] { copy_from(basis.attr("matrix")(j), out, rows, rows); });
    };
  }
  return result;
}

/// `given` is None or a robustmc._input.measuring.Measuring.
template <class S>
Operator<S> to_operator(const py::object& given) {
  if (given.is_none()) return {};
  if (const py::object stack = given.attr("matrices"); !stack.is_none()) {
    const py::array array = stack;
    MatrixView<S> first;
    first.rows = array.shape(array.ndim() - 2);
    first.cols = array.shape(array.ndim() - 1);
    first.values = to_strided(array);
    return stacked_operators(first, array.ndim() == 3 ? array.strides(0) : 0);
  }
  const auto one_way = [handle = py::handle(given)](bool forward) {
    return [handle, forward](Index j, const Matrix<S>& x) {
      Matrix<S> result;
      with_gil(
          [&] { from_python(handle.attr("map")(j, to_python(Matrix<S>(x)), forward), result); });
      return result;
    };
  };
  return {given.attr("n_features").cast<Index>(), one_way(true), one_way(false),
          given.attr("is_shared").cast<bool>()};
}

/// The source has a robustmc._input.order.Order, whose arrays are contiguous and of the right
/// types.
inline Order to_order(py::handle source) {
  const auto data = [&](const char* name) -> const void* {
    const py::object array = source.attr("order").attr(name);
    return array.is_none() ? nullptr : py::array(array).data();
  };
  return {static_cast<const double*>(data("time")), static_cast<const Index*>(data("group"))};
}

/// None, or an aligned array of doubles in the shape of the matrix.
inline CellValues to_cell_values(const py::object& bounds) {
  if (bounds.is_none()) return {};
  const py::array array = bounds;
  return {static_cast<const double*>(array.data()), array.strides(0) / array.itemsize(),
          array.strides(1) / array.itemsize()};
}

/// `source` is a robustmc._input.Source.
template <class S>
MatrixView<S> to_view(py::handle source) {
  MatrixView<S> view;
  std::tie(view.rows, view.cols) = source.attr("shape").cast<std::pair<Index, Index>>();
  const py::object values = source.attr("values");
  if (py::isinstance<py::array>(values)) {
    view.values = to_strided(values);
  } else {  // a robustmc._input.sparse.Compressed
    const py::array data = values.attr("data"), rows = values.attr("rows");
    view.values = {data.data(), to_element(data.dtype()), data.strides(0), 0};
    view.pattern = {py::array(values.attr("starts")).data(), rows.data(),
                    static_cast<int>(rows.itemsize()), std::min(rows.size(), data.size())};
  }
  if (const py::object mask = source.attr("mask"); !mask.is_none()) {
    view.mask = to_strided(mask);
    view.mask_marks_missing = source.attr("mask_marks_missing").cast<bool>();
  }
  view.basis = to_basis<S>(source.attr("basis"), view.rows);
  view.order = to_order(source);
  view.min_value = to_cell_values(source.attr("min_value"));
  view.max_value = to_cell_values(source.attr("max_value"));
  view.measured_by = to_operator<S>(source.attr("operator"));
  view.sigma = to_cell_values(source.attr("sigma"));
  return view;
}

/// `source` is a robustmc._input.chunked.ChunkedSource.
template <class S>
DistributedMatrix<S> to_distributed(py::handle source) {
  DistributedMatrix<S> matrix;
  std::tie(matrix.rows, matrix.cols) = source.attr("shape").cast<std::pair<Index, Index>>();
  matrix.element = to_element(source.attr("stored_dtype"));
  matrix.basis = to_basis<S>(source.attr("basis"), matrix.rows);
  matrix.sum = [source](const Message& request, Index size) {
    Message total;
    with_gil([&] { from_python(source.attr("sum")(to_python(Message(request)), size), total); });
    return total;
  };
  matrix.collect = [source](const Message& request, const auto& receive) {
    with_gil([&] {
      const py::cpp_function pass_on(
          [&](py::handle answer) { receive(to_vector<double>(answer)); });
      source.attr("collect")(to_python(Message(request)), pass_on);
    });
  };
  matrix.order = to_order(source);
  return matrix;
}

/// Returns use(the source as a view, or as a distributed matrix).
template <class S, class Use>
auto with_matrix(py::handle source, Use use) {
  return py::hasattr(source, "collect") ? use(to_distributed<S>(source)) : use(to_view<S>(source));
}

}  // namespace robustmc::bindings
