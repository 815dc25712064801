// The functions of robustmc/imaging.hpp and robustmc/quantum.hpp.
#pragma once

#include "options.hpp"
#include "source.hpp"

namespace robustmc::bindings {

inline void define_instruments(py::module_ module) {
  module.def("reconstruct", [](py::handle source, Index height, Index width, py::handle given,
                               const py::dict& from) {
    const auto view = to_view<Complex>(source);
    const Execution execution = read_execution(from);
    Matrix<Complex> coils;
    if (!given.is_none()) from_python(given, coils);
    auto found =
        without_gil([&] { return imaging::reconstruct(view, height, width, coils, execution); });
    return py::make_tuple(to_python(std::move(found.images)), to_python(std::move(found.outliers)),
                          to_python(std::move(found.spikes)), found.noise, found.coil_share);
  });

  module.def("density_matrices",
             [](py::handle source, const py::object& shots, const py::dict& from) {
               const auto view = to_view<double>(source);
               quantum::Options options{read_execution(from), to_cell_values(shots)};
               read(from, "rank", options.rank);
               read(from, "random_state", options.random_seed);
               auto found = without_gil([&] { return quantum::density_matrices(view, options); });
               py::list states;
               for (auto& rho : found.density_matrices) states.append(to_python(std::move(rho)));
               return py::make_tuple(states, to_python(std::move(found.corrupt)),
                                     to_python(std::move(found.ambiguous)));
             });

  // Gives transform(columns, forward).
  module.def("fourier_with_coils", [](py::handle shape, py::handle given) {
    Matrix<Complex> coils;
    from_python(given, coils);
    const Operator<Complex> made = fourier_with_coils(to_vector<Index>(shape), std::move(coils));
    return py::cpp_function([made](py::handle columns, bool forward) {
      Matrix<Complex> x;
      from_python(columns, x);
      return to_python(without_gil([&] { return (forward ? made.apply : made.adjoint)(0, x); }));
    });
  });
}

}  // namespace robustmc::bindings
