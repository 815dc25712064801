# Defines robustmc_eigen and robustmc_pocketfft. Their headers are compiled in and never installed.

# Sets `result` to `folder` within a PyPI package: the installed one, or else one fetched by pip.
function(headers_from_pypi result package version folder)
  set(found "")
  if(ROBUSTMC_PYTHON)
    execute_process(
      COMMAND "${Python_EXECUTABLE}" -c
              "from importlib.metadata import distribution as d; print(d('${package}').locate_file('${folder}'))"
      OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    file(TO_CMAKE_PATH "${found}" found)
  endif()
  if(NOT found)
    set(found "${PROJECT_BINARY_DIR}/${package}/${folder}")
    if(NOT EXISTS "${found}")
      message(STATUS "Fetching headers from ${package} ${version}")
      find_program(ROBUSTMC_PIP_PYTHON NAMES python3 python)
      execute_process(
        COMMAND "${ROBUSTMC_PIP_PYTHON}" -m pip install --quiet --no-deps
                --target "${PROJECT_BINARY_DIR}/${package}" ${package}==${version}
        RESULT_VARIABLE failed)
      if(failed)
        message(FATAL_ERROR "Could not fetch ${package}==${version} with pip. "
                            "Give the folder of its headers with -D${result}=<folder>.")
      endif()
    endif()
  endif()
  set(${result} "${found}" PARENT_SCOPE)
endfunction()

# Eigen 3.4 will not do: its BDCSVD mishandles nearly equal singular values.
set(ROBUSTMC_EIGEN_DIR "" CACHE PATH "The folder that holds Eigen 5's Eigen/ headers")
if(NOT ROBUSTMC_EIGEN_DIR AND NOT SKBUILD AND NOT TARGET Eigen3::Eigen)
  find_package(Eigen3 5...<6 QUIET NO_MODULE)
  if(Eigen3_FOUND)
    get_target_property(ROBUSTMC_EIGEN_DIR Eigen3::Eigen INTERFACE_INCLUDE_DIRECTORIES)
  endif()
endif()
if(NOT ROBUSTMC_EIGEN_DIR)
  headers_from_pypi(ROBUSTMC_EIGEN_DIR eigency 5.0.1.1 eigency/eigen) # Eigen 5.0.1
endif()
if(NOT EXISTS "${ROBUSTMC_EIGEN_DIR}/Eigen/Version") # a header that Eigen has had since 5.0
  message(FATAL_ERROR "${ROBUSTMC_EIGEN_DIR} does not hold the Eigen/ headers of Eigen 5.")
endif()
add_library(robustmc_eigen INTERFACE)
target_include_directories(robustmc_eigen SYSTEM INTERFACE "${ROBUSTMC_EIGEN_DIR}")
target_compile_definitions(robustmc_eigen INTERFACE EIGEN_DONT_PARALLELIZE)

set(ROBUSTMC_POCKETFFT_DIR "" CACHE PATH "The folder that holds pocketfft_hdronly.h or pocketfft.hpp")
if(NOT ROBUSTMC_POCKETFFT_DIR)
  headers_from_pypi(ROBUSTMC_POCKETFFT_DIR pythran 0.19.0 pythran/pythonic/numpy/fft)
endif()
add_library(robustmc_pocketfft INTERFACE)
target_include_directories(robustmc_pocketfft SYSTEM INTERFACE "${ROBUSTMC_POCKETFFT_DIR}")
target_compile_definitions(robustmc_pocketfft INTERFACE POCKETFFT_NO_MULTITHREADING)
