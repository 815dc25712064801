// The functions of robustmc/ratings.hpp.
#pragma once

#include "api/operations.hpp"
#include "options.hpp"
#include "results.hpp"
#include "source.hpp"

namespace robustmc::bindings {

inline void define_ratings(py::module_ module) {
  using Fitted = const FittedModel<double>&;

  module.def("fit", [](py::handle source, const py::dict& from) {
    ratings::Options options{read_execution(from)};
    read(from, "false_alarm", options.false_alarm);
    read(from, "random_state", options.random_seed);
    const auto view = to_view<double>(source);
    return to_dict(without_gil([&] { return detail::api::fit_ratings(view, options); }));
  });

  module.def("forecast", [](Fitted model, py::handle source, py::handle rows, py::handle cols,
                            double level, const py::dict& from) {
    const auto view = to_view<double>(source);
    const auto i = to_vector<Index>(rows), j = to_vector<Index>(cols);
    const Execution execution = read_execution(from);
    auto found =
        without_gil([&] { return detail::api::forecast(model, view, i, j, level, execution); });
    return std::array{to_python(std::move(found.estimates)), to_python(std::move(found.low)),
                      to_python(std::move(found.high))};
  });

  module.def("recommend", [](Fitted model, py::handle source, py::handle cols, Index count,
                             const py::dict& from) {
    const auto view = to_view<double>(source);
    const auto j = to_vector<Index>(cols);
    const Execution execution = read_execution(from);
    auto best =
        without_gil([&] { return detail::api::recommend(model, view, j, count, execution); });
    return std::pair(to_python(std::move(best.items)), to_python(std::move(best.estimates)));
  });

  module.def("suspects", [](Fitted model, py::handle source, const py::dict& from) {
    const auto view = to_view<double>(source);
    const Execution execution = read_execution(from);
    py::list rows;
    for (const ratings::Suspect& one :
         without_gil([&] { return detail::api::suspects(model, view, execution); }))
      rows.append(py::make_tuple(one.rater, one.chance, one.group, one.pushed, one.buried));
    return rows;
  });
}

}  // namespace robustmc::bindings
