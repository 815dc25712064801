// The state of a stream, as an object whose inside Python cannot see.
#pragma once

#include "api/streaming.hpp"
#include "model.hpp"
#include "options.hpp"
#include "source.hpp"

namespace robustmc::bindings {

inline void define_stream(py::module_ module) {
  using detail::Follower;
  py::class_<Follower> follower(module, "Follower");
  follower.def("update", [](Follower& own, py::handle source, const py::dict& from) {
    const auto view = to_view<double>(source);
    const Execution execution = read_execution(from);
    Update found = without_gil([&] { return detail::api::update_stream(own, view, execution); });
    return py::make_tuple(to_python(std::move(found.filled)), to_python(std::move(found.low)),
                          to_python(std::move(found.high)), to_python(std::move(found.bad_cells)),
                          to_python(std::move(found.outliers)), to_python(std::move(found.scores)),
                          to_python(std::move(found.changes)));
  });
  follower.def("subspace",
               [](const Follower& own) { return to_python(detail::api::stream_subspace(own)); });
  follower.def("half_life", [](const Follower& own) { return own.subspace().half_life(); });
  follower.def("entries",
               [](const Follower& own) { return to_python(detail::api::stream_arrays(own)); });

  module.def("start_stream", [](py::handle source, const py::dict& from) {
    const auto view = to_view<double>(source);
    StreamOptions options{read_recover_options(from), {}};
    read(from, "half_life", options.half_life);
    read(from, "level", options.level);
    return without_gil([&] { return detail::api::start_stream(view, options); });
  });
  module.def("read_stream",
             [](const py::dict& entries) { return detail::api::stream_of(to_arrays(entries)); });
}

}  // namespace robustmc::bindings
