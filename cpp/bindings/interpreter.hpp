// Leaving and re-entering the interpreter.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <exception>
#include <optional>
#include <thread>

namespace robustmc::bindings {

namespace py = pybind11;

/// Before 3.14, Python ends a daemon thread that wants the GIL during shutdown by unwinding its
/// stack, which aborts a process with C++ on it. Such a thread waits here for the exit instead.
template <class Step>
void parking_at_exit(Step step) {
  try {
    step();
  } catch (...) {
    if (std::current_exception()) throw;  // that unwinding is no C++ exception
    for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
  }
}

template <class Work>
auto without_gil(Work work) {
  struct Released {
    PyThreadState* state = PyEval_SaveThread();
    ~Released() {
      parking_at_exit([&] { PyEval_RestoreThread(state); });
    }
  } released;
  return work();
}

/// For a hook that the core calls, on any thread.
template <class Work>
void with_gil(Work work) {
  std::optional<py::gil_scoped_acquire> gil;  // outside, so that parking never releases it
  parking_at_exit([&] {
    gil.emplace();
    work();
  });
}

}  // namespace robustmc::bindings
