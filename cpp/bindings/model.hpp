// The fitted model, as an object whose inside Python cannot see. python/robustmc/_model.py wraps
// it.
#pragma once

#include <pybind11/stl.h>

#include "api/fit_file.hpp"
#include "arrays.hpp"
#include "storage/model_arrays.hpp"

namespace robustmc::bindings {

using detail::FittedModel;

inline py::dict to_python(detail::Arrays&& arrays) {
  py::dict entries;
  for (auto& [name, array] : arrays) {
    entries[name.c_str()] = std::visit(
        [shape = py::cast(array.shape)](auto& values) -> py::object {
          if constexpr (std::is_same_v<decltype(values), std::string&>) {
            return py::str(values);
          } else {
            return to_python(std::move(values)).attr("reshape")(shape, py::arg("order") = "F");
          }
        },
        array.values);
  }
  return entries;
}

inline detail::Array to_entry(const std::string& name, py::handle value) {
  const auto given = py::module_::import("numpy").attr("asarray")(value).cast<py::array>();
  detail::Array array{{given.shape(), given.shape() + given.ndim()}, {}};
  const char kind = given.dtype().kind();
  if (kind == 'U' && given.ndim() == 0) {
    array.values = py::str(given).cast<std::string>();
  } else if (kind == 'b') {
    array.values = to_vector<std::uint8_t>(given);
  } else if (kind == 'i' || kind == 'u') {
    array.values = to_vector<Index>(given);
  } else if (kind == 'f' && given.itemsize() == sizeof(float)) {
    array.values = to_vector<float>(given);
  } else if (kind == 'f') {
    array.values = to_vector<double>(given);
  } else if (kind == 'c') {
    array.values = to_vector<Complex>(given);
  } else {
    throw py::value_error("the entry " + name + " has the wrong type");
  }
  return array;
}

/// From the entries of a file or a pickle.
inline detail::Arrays to_arrays(const py::dict& entries) {
  detail::Arrays arrays;
  for (const auto& [key, value] : entries) {
    const auto name = key.cast<std::string>();
    arrays[name] = to_entry(name, value);
  }
  return arrays;
}

inline py::object read_model(const py::dict& entries) {
  detail::Arrays arrays = to_arrays(entries);
  return holds_complex(arrays) ? py::cast(detail::model_of_any_format<Complex>(std::move(arrays)))
                               : py::cast(detail::model_of_any_format<double>(std::move(arrays)));
}

template <class T>
py::object copied(T values) {
  return to_python(std::move(values));
}

template <class S>
py::dict validation_of(const FittedModel<S>& model) {
  const Validation& validation = model.filling.validation;
  const auto by_feature = [&](std::vector<double> values) {
    values.resize(model.n_features(), detail::kNaN);
    return to_python(std::move(values));
  };
  py::dict result;
  result["error"] = validation.error;
  result["baseline"] = validation.baseline;
  result["n_cells"] = validation.cells;
  result["centers_only"] = validation.centers_only;
  result["errors"] = by_feature(validation.errors);
  result["baselines"] = by_feature(validation.baselines);
  result["coverages"] = by_feature(validation.coverages);
  result["extrapolated"] = by_feature(validation.extrapolated);
  result["share_wrong"] = validation.share_wrong;
  result["commonest_share_wrong"] = validation.commonest_share_wrong;
  result["line"] = validation.line;
  result["error_of_new"] = validation.error_of_new;
  result["tilt"] = validation.tilt;
  return result;
}

/// _core.pyi says what each member means.
template <class S>
void define_model(py::module_& module) {
  using M = const FittedModel<S>&;
  py::class_<FittedModel<S>> model(module, "Model");
  const auto property = [&](const char* name, auto get) { model.def_property_readonly(name, get); };
  property("is_complex", [](M) { return detail::kIsComplex<S>; });
  property("subspace", [](M m) { return copied(m.subspace); });
  property("center", [](M m) { return copied(m.center); });
  property("threshold", [](M m) { return m.threshold(); });
  property("is_exact", [](M m) { return m.cutoff.is_exact(); });
  property("leverage_threshold", [](M m) { return m.leverage_threshold; });
  property("categorical", [](M m) { return m.categorical; });
  property("min_value", [](M m) { return copied(m.min_value); });
  property("max_value", [](M m) { return copied(m.max_value); });
  property("in_basis", [](M m) { return m.in_basis; });
  property("in_time", [](M m) { return m.ordering.in_time; });
  property("in_groups", [](M m) { return m.ordering.in_groups; });
  property("repairs_cells", [](M m) { return m.repairs_cells() || m.ordering.repairs; });
  property("is_sparse", [](M m) { return m.is_sparse(); });
  property("has_operator", [](M m) { return m.measured.has_operator; });
  property("n_seen", [](M m) { return m.measured.n_seen; });
  property("has_curves", [](M m) { return m.censoring.has_curves(); });
  property("is_pending", [](M m) { return m.filling.is_pending(); });
  property("has_real_estimates", [](M m) {
    const auto are_real = [](const std::vector<S>& numbers) {
      return std::all_of(numbers.begin(), numbers.end(), [](S x) { return std::imag(x) == 0; });
    };
    return are_real(m.scoring.directions.values) && are_real(m.scoring.center) &&
           are_real(m.full_rank.directions.values) && are_real(m.full_rank.center);
  });
  property("score_scale", [](M m) {
    std::vector<double> factors = m.feature_scale;
    for (double& factor : factors) factor *= m.score_unit;
    return to_python(std::move(factors));
  });
  property("is_positive", [](M m) {
    std::vector<std::uint8_t> flags(m.n_features());
    for (Index i = 0; i < m.schema.size(); ++i) flags[i] = m.schema.knee[i] > 0;
    return to_python(std::move(flags));
  });
  property("means", [](M m) {
    std::vector<S> means(m.n_features(), detail::kNaN);
    for (Index i = 0; i < m.schema.size(); ++i) means[i] = m.schema.mean[i] / m.feature_scale[i];
    return to_python(std::move(means));
  });
  property("levels", [](M m) {
    return std::pair(copied(m.schema.levels.starts), copied(m.schema.levels.codes));
  });
  property("mark_deviation", [](M m) { return m.sparse.deviation * m.score_unit; });
  property("validation", &validation_of<S>);
  model.def("in_input_units", [](M m, py::handle deviations) {
    std::vector<double> sizes = to_vector<double>(deviations);
    for (Index i = 0; i < m.schema.size(); ++i)
      sizes.at(i) = sizes.at(i) * m.schema.deviation[i] / m.feature_scale[i];
    return to_python(std::move(sizes));
  });
  model.def("entries", [](M m) { return to_python(detail::to_arrays(m)); });
  model.def("without_filling", [](M m) { return m.without_filling(); });
  model.def("as_complex", [](M m) {
    return detail::from_arrays<Complex>(detail::to_arrays(m.without_filling()));
  });
}

}  // namespace robustmc::bindings
