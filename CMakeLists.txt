cmake_minimum_required(VERSION 3.21...4.0)

file(STRINGS pyproject.toml version_line REGEX "^version = ")
string(REGEX MATCH "[0-9.]+" version "${version_line}")
project(robustmc VERSION ${version} LANGUAGES CXX)

if(SKBUILD)
  set(python_by_default ON)
endif()
option(ROBUSTMC_PYTHON "Build the Python extension modules" ${python_by_default})
if(NOT ROBUSTMC_PYTHON)
  set(package_by_default ON)
endif()
option(ROBUSTMC_PACKAGE "Build and install the C++ package" ${package_by_default})
option(ROBUSTMC_BENCHMARKS "Build the microbenchmarks (needs Google Benchmark)" OFF)
option(ROBUSTMC_TESTS "Build the C++ unit tests (needs doctest)" OFF)
option(ROBUSTMC_WERROR "Treat compiler warnings as errors" OFF)
option(ROBUSTMC_UNITY "Compile the files of the core in a few groups, which a clean build is quicker with" ON)
set(ROBUSTMC_SANITIZE "" CACHE STRING "Sanitizers to build with: address,undefined or thread")

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

if(CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  if(SKBUILD AND NOT ROBUSTMC_WERROR AND NOT ROBUSTMC_TESTS)
    add_compile_options(-w)  # pip shows no warning, and to look for them lengthens an install
  else()
    add_compile_options(-Wall -Wextra -Wpedantic -Wshadow $<$<BOOL:${ROBUSTMC_WERROR}>:-Werror>)
  endif()
endif()

if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  add_compile_options(-Wno-psabi) # notes on how GCC 9 passed arguments, which no exported function has
endif()

if(ROBUSTMC_SANITIZE)
  # The assertions of Eigen and of the standard library catch what lies within an allocation.
  # Optimising instrumented code takes far longer than it saves.
  add_compile_options(-fsanitize=${ROBUSTMC_SANITIZE} -fno-sanitize-recover=all -g1 -O0 -UNDEBUG
                      -D_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=${ROBUSTMC_SANITIZE})
endif()

find_package(Threads REQUIRED)
if(ROBUSTMC_PYTHON)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
endif()
include(cmake/Libraries.cmake)

add_subdirectory(cpp/src)
if(ROBUSTMC_PYTHON)
  add_subdirectory(cpp/bindings)
endif()
if(ROBUSTMC_PACKAGE)
  include(cmake/Package.cmake)
endif()
if(ROBUSTMC_BENCHMARKS)
  add_subdirectory(bench/micro)
endif()
if(ROBUSTMC_TESTS)
  enable_testing()
  add_subdirectory(cpp/tests)
endif()
