// The extension module: the functions of the C++ interface, once for each scalar type.
#include "api/operations.hpp"
#include "instruments.hpp"
#include "options.hpp"
#include "ratings.hpp"
#include "results.hpp"
#include "robustmc/robustmc.hpp"
#include "runtime/tunable.hpp"
#include "source.hpp"
#include "stream.hpp"

namespace robustmc::bindings {
namespace {

namespace api = detail::api;

// The arguments of a function that applies a model to a matrix in this process.
template <class S>
struct Application {
  Application(py::handle source, const py::dict& options)
      : view(to_view<S>(source)), execution(read_execution(options)) {}

  MatrixView<S> view;
  Execution execution;
};

template <class S>
OutputView<S> to_output(py::array out) {
  return {static_cast<S*>(out.mutable_data()), out.strides(0) / out.itemsize(),
          out.strides(1) / out.itemsize()};
}

template <class S>
void define_solvers(py::module_ module) {
  using Fitted = const FittedModel<S>&;
  define_model<S>(module);

  module.def("recover", [](py::handle source, const py::dict& from) {
    const auto options = read_recover_options(from);
    return to_dict(with_matrix<S>(source, [&](const auto& matrix) {
      return without_gil([&] { return api::recover(matrix, options); });
    }));
  });

  module.def("cluster", [](py::handle source, const py::dict& from) {
    ClusterOptions options{read_recover_options(from), {}};
    read(from, "n_clusters", options.n_clusters);
    auto [fit, clusters] = with_matrix<S>(source, [&](const auto& matrix) {
      return without_gil([&] { return api::cluster(matrix, options); });
    });
    py::dict result = to_dict(std::move(fit));
    result["labels"] = to_python(std::move(clusters.labels));
    result["nearest"] = to_python(std::move(clusters.nearest));
    return result;
  });

  module.def("filter", [](Fitted model, py::handle source, const py::dict& from) {
    const Execution execution = read_execution(from);
    return to_dict(with_matrix<S>(source, [&](const auto& matrix) {
      return without_gil([&] { return api::filter(model, matrix, execution); });
    }));
  });

  module.def("check_cells", [](Fitted model, py::handle source, const py::dict& from) {
    const Application<S> call(source, from);
    return to_dict(without_gil([&] { return api::check_cells(model, call.view, call.execution); }));
  });

  module.def("anomaly", [](Fitted model, const py::dict& verdicts, const py::dict& from) {
    const Columns<S> columns = to_columns<S>(verdicts);
    const Execution execution = read_execution(from);
    return to_python(without_gil([&] { return api::anomaly(model, columns, execution); }));
  });

  module.def("complete", [](Fitted model, py::handle source, py::array out, const py::dict& from,
                            py::handle coefficients) {
    const Application<S> call(source, from);
    const OutputView<S> target = to_output<S>(out);
    Matrix<S> guess;
    if (!coefficients.is_none()) from_python(coefficients, guess);
    without_gil([&] { api::complete(model, call.view, target, call.execution, guess); });
  });

  module.def("signals", [](Fitted model, py::handle source, const py::dict& from) {
    const Application<S> call(source, from);
    return to_python(without_gil([&] { return api::signals(model, call.view, call.execution); }));
  });

  if constexpr (std::is_same_v<S, double>) {
    module.def("anomaly_with_categories",
               [](Fitted model, const py::dict& verdicts, py::handle source, const py::dict& from) {
                 const Application<S> call(source, from);
                 const Columns<S> columns = to_columns<S>(verdicts);
                 return to_python(without_gil(
                     [&] { return api::anomaly(model, columns, call.view, call.execution); }));
               });

    module.def("probabilities", [](Fitted model, py::handle source, const py::dict& from) {
      const Application<S> call(source, from);
      return to_python(
          without_gil([&] { return api::probabilities(model, call.view, call.execution); }));
    });

    module.def("interval", [](Fitted model, py::handle source, double level, py::array low,
                              py::array high, const py::dict& from) {
      const Application<S> call(source, from);
      const OutputView<S> lower = to_output<S>(low), upper = to_output<S>(high);
      without_gil([&] { api::interval(model, call.view, level, lower, upper, call.execution); });
    });
  }

  module.def("draw",
             [](Fitted model, py::handle source, const py::list& out, const py::dict& from) {
               const Application<S> call(source, from);
               DrawOptions options{call.execution};
               read(from, "random_seed", options.random_seed);
               read(from, "first_column", options.first_column);
               std::vector<OutputView<S>> targets;
               for (const py::handle array : out)
                 targets.push_back(to_output<S>(array.cast<py::array>()));
               without_gil([&] { api::draw_completions(model, call.view, targets, options); });
             });

  module.def("learn_filling", [](Fitted model, const py::dict& from) {
    const Execution execution = read_execution(from);
    return without_gil([&] { return api::learn_filling(model, execution); });
  });

  module.def("feature_noise", [](Fitted model) { return to_python(api::feature_noise(model)); });

  module.def("estimate", [](Fitted model, py::handle source, py::handle rows, py::handle cols,
                            const py::dict& from) {
    const Application<S> call(source, from);
    const auto i = to_vector<Index>(rows), j = to_vector<Index>(cols);
    return to_python(
        without_gil([&] { return api::estimate(model, call.view, i, j, call.execution); }));
  });

  module.def(
      "answer", [](py::handle source, Index first, py::handle request, const py::dict& from) {
        const auto part = to_view<S>(source);
        const Message message = to_vector<double>(request);
        const Execution execution = read_execution(from);
        return to_python(without_gil([&] { return answer(part, first, message, execution); }));
      });

  module.def("diagnose", [](Fitted model, py::handle source, const py::dict& from) {
    const Application<S> call(source, from);
    const Diagnosis found =
        without_gil([&] { return api::diagnose(model, call.view, call.execution); });
    return std::array{found.feature_incoherence, found.sample_incoherence, found.joint_incoherence,
                      found.ambiguity, found.observations_per_dof};
  });

  // Gives transform(columns, forward).
  module.def("named_basis", [](int name, py::handle shape) {
    const Basis<S> basis = named_basis<S>(static_cast<BasisName>(name), to_vector<Index>(shape));
    return py::cpp_function([basis](py::handle columns, bool forward) {
      Matrix<S> x;
      from_python(columns, x);
      without_gil([&] { (forward ? basis.to_coefficients : basis.to_signals)(x); });
      return to_python(std::move(x));
    });
  });

  module.def("change_basis", [](Fitted model, py::handle from, py::handle to) {
    return api::change_basis(model, to_basis<S>(from), to_basis<S>(to));
  });

  module.def("blames_cells", [](Fitted model, py::handle column) {
    const MatrixView<S> view = to_view<S>(column);
    return without_gil([&] { return api::blames_cells(model, view); });
  });

  module.def("solve_convex", [](py::handle source, const py::dict& from) {
    const auto view = to_view<S>(source);
    const auto options = read_solver_options<ConvexOptions>(from);
    ConvexSolution<S> solution = without_gil([&] { return solve_convex(view, options); });
    py::dict result = to_dict(std::move(solution.summary));
    result.attr("pop")("objective_history");  // ADMM has none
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

// threadpoolctl knows the module by this symbol.
extern "C" PYBIND11_EXPORT const char* robustmc_version() { return version(); }

PYBIND11_MODULE(_core, module) {
  define_solvers<double>(module.def_submodule("real"));
  define_solvers<Complex>(module.def_submodule("complex"));
  define_ratings(module.def_submodule("ratings"));
  define_instruments(module);
  define_stream(module);
  module.def("require_memory", &require_memory);
  module.def("set_default_threads", &set_default_threads);
  module.def("read_model", &read_model);
  module.def("tunables", [] { return detail::tunables(); });
  module.def("tune", [](const std::string& name, double value) {
    if (detail::tunables().count(name) == 0) throw py::key_error(name);
    detail::tunables()[name] = value;
  });
  module.def("version", &version);
  module.def("build_info", [] {
    const BuildInfo info = build_info();
    py::dict result;
    result["instruction_set"] = info.instruction_set;
    result["usable_instruction_sets"] = info.usable_instruction_sets;
    result["eigen"] = info.eigen;
    result["compiler"] = info.compiler;
    result["default_threads"] = info.default_threads;
    return result;
  });
}

}  // namespace robustmc::bindings
