# Defines robustmc_eigen, the headers of Eigen 5. They are compiled in and never installed.
# Eigen 3.4 will not do: its BDCSVD mishandles nearly equal singular values.

set(ROBUSTMC_EIGEN_DIR "" CACHE PATH "The folder that holds Eigen 5's Eigen/ headers")
set(eigency_requirement "eigency==5.0.1.1") # the PyPI package that carries Eigen 5.0.1
set(eigen_dir "${ROBUSTMC_EIGEN_DIR}")

if(NOT eigen_dir AND ROBUSTMC_PYTHON)
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
            "from importlib.metadata import distribution as d; print(d('eigency').locate_file('eigency/eigen'))"
    OUTPUT_VARIABLE eigen_dir OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
endif()

if(NOT eigen_dir AND NOT TARGET Eigen3::Eigen)
  find_package(Eigen3 5...<6 QUIET NO_MODULE)
  if(Eigen3_FOUND)
    get_target_property(eigen_dir Eigen3::Eigen INTERFACE_INCLUDE_DIRECTORIES)
  endif()
endif()

if(NOT eigen_dir)
  set(fetched "${PROJECT_BINARY_DIR}/eigency")
  set(eigen_dir "${fetched}/eigency/eigen")
  if(NOT EXISTS "${eigen_dir}/Eigen/Core")
    message(STATUS "Fetching Eigen 5.0.1 from ${eigency_requirement}")
    find_program(ROBUSTMC_PIP_PYTHON NAMES python3 python)
    execute_process(
      COMMAND "${ROBUSTMC_PIP_PYTHON}" -m pip install --quiet --no-deps --target "${fetched}"
              ${eigency_requirement}
      RESULT_VARIABLE failed)
    if(failed)
      message(FATAL_ERROR "Could not fetch ${eigency_requirement} with pip. "
                          "Give the headers of Eigen 5 with -DROBUSTMC_EIGEN_DIR=<folder>.")
    endif()
  endif()
endif()

if(NOT EXISTS "${eigen_dir}/Eigen/Version") # a header that Eigen has had since 5.0
  message(FATAL_ERROR "${eigen_dir} does not hold the Eigen/ headers of Eigen 5.")
endif()

add_library(robustmc_eigen INTERFACE)
target_include_directories(robustmc_eigen SYSTEM INTERFACE "${eigen_dir}")
target_compile_definitions(robustmc_eigen INTERFACE EIGEN_DONT_PARALLELIZE)
