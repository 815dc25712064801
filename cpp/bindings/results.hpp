// Results as dicts of arrays; python/robustmc gives them their classes.
#pragma once

#include <pybind11/stl.h>

#include "arrays.hpp"
#include "robustmc/results.hpp"

namespace robustmc::bindings {

template <class S, class Visit>
void for_each_field(Model<S>& model, Visit visit) {
  visit("subspace", model.subspace);
  visit("center", model.center);
  visit("feature_scale", model.feature_scale);
  visit("score_unit", model.score_unit);
  visit("judge_directions", model.judge.directions);
  visit("judge_strength", model.judge.strength);
  visit("judge_center", model.judge.center);
  visit("fill_directions", model.fill.directions);
  visit("fill_strength", model.fill.strength);
  visit("fill_center", model.fill.center);
  visit("cutoff_threshold", model.cutoff.threshold);
  visit("cutoff_spread", model.cutoff.spread);
  visit("cutoff_deviations", model.cutoff.deviations);
  visit("cutoff_dof", model.cutoff.dof);
  visit("cutoff_precision", model.cutoff.precision);
  visit("origin", model.origin);
  visit("to_subspace", model.to_subspace);
  visit("leverage_center", model.leverage_center);
  visit("leverage_whitener", model.leverage_whitener);
  visit("leverage_threshold", model.leverage_threshold);
}

template <class S, class Visit>
void for_each_field(Columns<S>& columns, Visit visit) {
  visit("coefficients", columns.coefficients);
  visit("scores", columns.scores);
  visit("leverage", columns.leverage);
  visit("n_observed", columns.n_observed);
  visit("outliers", columns.outliers);
  visit("undetermined", columns.undetermined);
}

template <class Record>
py::dict to_dict(Record&& record) {
  py::dict result;
  for_each_field(
      record, [&](const char* name, auto& field) { result[name] = to_python(std::move(field)); });
  return result;
}

inline py::dict to_dict(Summary&& summary) {
  py::dict result;
  result["status"] = summary.status == Status::converged  ? "converged"
                     : summary.status == Status::max_iter ? "max_iter"
                                                          : "stopped";
  result["n_iter"] = summary.n_iter;
  result["history"] = to_python(std::move(summary.history));
  result["timings"] = summary.timings;
  return result;
}

template <class S>
Model<S> to_model(const py::dict& fields) {
  Model<S> model;
  for_each_field(model, [&](const char* name, auto& field) { from_python(fields[name], field); });
  return model;
}

template <class S>
py::dict to_dict(Fit<S>&& fit) {
  py::dict result;
  result["model"] = to_dict(std::move(fit.model));
  result["columns"] = to_dict(std::move(fit.columns));
  result["summary"] = to_dict(std::move(fit.summary));
  result["spectrum"] = to_python(std::move(fit.spectrum));
  result["feature_groups"] = to_python(std::move(fit.feature_groups));
  return result;
}

}  // namespace robustmc::bindings
