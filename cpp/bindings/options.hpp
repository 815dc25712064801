// Options from the dicts that python/robustmc/_options.py makes, under their Python names.
#pragma once

#include <pybind11/stl.h>

#include "interpreter.hpp"
#include "robustmc/options.hpp"

namespace robustmc::bindings {

template <class T>
void read(const py::dict& options, const char* name, T& field) {
  field = options[name].cast<T>();
}

// The hooks borrow the callback: `options` outlives the call, and borrowing needs no GIL.
inline Execution read_execution(const py::dict& options) {
  Execution execution;
  read(options, "n_threads", execution.n_threads);
  if (options["interruptible"].cast<bool>()) {
    execution.poll = [] {
      with_gil([] {
        if (PyErr_CheckSignals() != 0) throw py::error_already_set();
      });
    };
  }
  if (const py::handle callback = py::object(options["callback"]); !callback.is_none()) {
    execution.callback = [callback](const Progress& step) {
      bool stop = false;
      with_gil([&] {
        stop = callback(step.phase, step.iteration, step.rank, step.residual).cast<bool>();
      });
      return stop;
    };
  }
  return execution;
}

template <class Options>
Options read_solver_options(const py::dict& from) {
  Options options;
  static_cast<Execution&>(options) = read_execution(from);
  read(from, "lam", options.lam);
  read(from, "tol", options.tol);
  read(from, "max_iter", options.max_iter);
  return options;
}

inline RecoverOptions read_recover_options(const py::dict& from) {
  auto options = read_solver_options<RecoverOptions>(from);
  const auto method = from["method"].cast<std::string>();
  options.method = method == "admm"     ? Method::admm
                   : method == "filter" ? Method::filter
                                        : Method::automatic;
  read(from, "rank", options.rank);
  read(from, "center", options.center);
  read(from, "scale", options.scale);
  read(from, "refine", options.refine);
  read(from, "robust", options.robust);
  read(from, "cells", options.cells);
  read(from, "false_alarm", options.false_alarm);
  read(from, "random_state", options.random_seed);
  read(from, "min_value", options.min_value);
  read(from, "max_value", options.max_value);
  read(from, "categorical", options.categorical);
  read(from, "ordered", options.ordered);
  read(from, "time", options.time);
  read(from, "season", options.seasons);
  const auto gaps = from["gaps"].cast<std::string>();
  options.gaps = gaps == "low" ? Gaps::low : gaps == "high" ? Gaps::high : Gaps::random;
  options.defer_filling = true;
  return options;
}

}  // namespace robustmc::bindings
