// The extension module. Results cross as dicts of arrays; python/robustmc gives them their classes.
#include <pybind11/stl.h>

#include "arrays.hpp"
#include "robustmc/robustmc.hpp"
#include "source.hpp"

namespace robustmc::bindings {
namespace {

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

py::dict to_dict(Summary&& summary) {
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

template <class T>
void read(const py::dict& options, const char* name, T& field) {
  field = options[name].cast<T>();
}

// The hooks borrow the callback: `options` outlives the call, and borrowing needs no GIL.
void read_execution(const py::dict& options, Execution& execution) {
  read(options, "n_threads", execution.n_threads);
  execution.poll = [] {
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  };
  const py::handle callback = py::object(options["callback"]);
  if (callback.is_none()) return;
  execution.callback = [callback](const Progress& step) {
    const py::gil_scoped_acquire gil;
    return callback(step.phase, step.iteration, step.rank, step.residual).cast<bool>();
  };
}

template <class Options>
Options read_solver_options(const py::dict& from) {
  Options options;
  read_execution(from, options);
  read(from, "lam", options.lam);
  read(from, "tol", options.tol);
  read(from, "max_iter", options.max_iter);
  return options;
}

RecoverOptions read_recover_options(const py::dict& from) {
  auto options = read_solver_options<RecoverOptions>(from);
  const auto method = from["method"].cast<std::string>();
  options.method = method == "admm"     ? Method::admm
                   : method == "filter" ? Method::filter
                                        : Method::automatic;
  read(from, "rank", options.rank);
  read(from, "center", options.center);
  read(from, "scale", options.scale);
  read(from, "refine", options.refine);
  read(from, "false_alarm", options.false_alarm);
  read(from, "random_seed", options.random_seed);
  return options;
}

// The arguments of a function that applies a model to a matrix.
template <class S>
struct Application {
  Application(const py::dict& fields, py::handle source, const py::dict& options)
      : model(to_model<S>(fields)), view(to_view<S>(source)) {
    read_execution(options, execution);
  }

  Model<S> model;
  MatrixView<S> view;
  Execution execution;
};

template <class Work>
auto without_gil(Work work) {
  const py::gil_scoped_release released;
  return work();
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

template <class S>
void define_solvers(py::module_ module) {
  module.def("recover", [](py::handle source, const py::dict& from) {
    const auto view = to_view<S>(source);
    const auto options = read_recover_options(from);
    return to_dict(without_gil([&] { return recover(view, options); }));
  });

  module.def("cluster", [](py::handle source, const py::dict& from) {
    const auto view = to_view<S>(source);
    ClusterOptions options{read_recover_options(from), {}};
    read(from, "n_clusters", options.n_clusters);
    Clusters<S> clusters = without_gil([&] { return cluster(view, options); });
    py::dict result = to_dict(std::move(clusters.fit));
    result["labels"] = to_python(std::move(clusters.labels));
    result["nearest"] = to_python(std::move(clusters.nearest));
    return result;
  });

  module.def("filter", [](const py::dict& fields, py::handle source, const py::dict& from) {
    const Application<S> call(fields, source, from);
    return to_dict(without_gil([&] { return filter(call.model, call.view, call.execution); }));
  });

  module.def("complete", [](const py::dict& fields, py::handle source, py::array out,
                            const py::dict& from) {
    const Application<S> call(fields, source, from);
    const OutputView<S> target{static_cast<S*>(out.mutable_data()), out.strides(0) / out.itemsize(),
                               out.strides(1) / out.itemsize()};
    without_gil([&] { complete(call.model, call.view, target, call.execution); });
  });

  module.def("diagnose", [](const py::dict& fields, py::handle source, const py::dict& from) {
    const Application<S> call(fields, source, from);
    const Diagnosis found =
        without_gil([&] { return diagnose(call.model, call.view, call.execution); });
    return std::array{found.feature_incoherence, found.sample_incoherence, found.joint_incoherence,
                      found.ambiguity, found.observations_per_dof};
  });

  module.def("change_basis", [](const py::dict& fields, py::handle from, py::handle to) {
    return to_dict(change_basis(to_model<S>(fields), to_basis<S>(from), to_basis<S>(to)));
  });

  module.def("solve_convex", [](py::handle source, const py::dict& from) {
    const auto view = to_view<S>(source);
    const auto options = read_solver_options<ConvexOptions>(from);
    ConvexSolution<S> solution = without_gil([&] { return solve_convex(view, options); });
    py::dict result = to_dict(std::move(solution.summary));
    result["L"] = to_python(std::move(solution.L));
    result["S"] = to_python(std::move(solution.S));
    result["rank"] = solution.rank;
    result["lam"] = solution.lam;
    result["objective"] = solution.objective;
    result["gap"] = solution.gap;
    return result;
  });
}

}  // namespace

PYBIND11_MODULE(_core, module) {
  define_solvers<double>(module.def_submodule("real"));
  define_solvers<Complex>(module.def_submodule("complex"));
  module.def("version", &version);
  module.def("build_info", [] {
    const BuildInfo info = build_info();
    py::dict result;
    result["instruction_set"] = info.instruction_set;
    result["eigen"] = info.eigen;
    result["compiler"] = info.compiler;
    result["default_threads"] = info.default_threads;
    return result;
  });
}

}  // namespace robustmc::bindings
