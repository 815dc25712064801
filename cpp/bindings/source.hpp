// Python's descriptions of a matrix and of a basis, as the core's. They borrow the Python objects.
#pragma once

#include <algorithm>

#include "arrays.hpp"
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
        const py::gil_scoped_acquire gil;
        const py::array_t<S, py::array::f_style> copy({x.rows, x.cols}, x.values.data());
        copy_from(basis.attr(name)(copy), x.values.data(), x.rows, x.cols);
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
      const py::gil_scoped_acquire gil;
      copy_from(basis.attr("matrix")(j), out, rows, rows);
    };
  }
  return result;
}

/// `source` is a robustmc._input.Source.
template <class S>
MatrixView<S> to_view(py::handle source) {
  const py::array values = source.attr("values");
  MatrixView<S> view;
  view.rows = values.shape(0);
  view.cols = values.shape(1);
  view.values = to_strided(values);
  if (const py::object mask = source.attr("mask"); !mask.is_none()) {
    view.mask = to_strided(mask);
    view.mask_marks_missing = source.attr("mask_marks_missing").cast<bool>();
  }
  view.basis = to_basis<S>(source.attr("basis"), view.rows);
  return view;
}

}  // namespace robustmc::bindings
