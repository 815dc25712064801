cmake_minimum_required(VERSION 3.21...4.0)

file(STRINGS pyproject.toml version_line REGEX "^version = ")
string(REGEX MATCH "[0-9.]+" version "${version_line}")
project(robustmc VERSION ${version} LANGUAGES CXX)

option(ROBUSTMC_PYTHON "Build the Python extension modules instead of the C++ package" ${SKBUILD})
option(ROBUSTMC_TESTS "Build the C++ unit tests (needs doctest)" OFF)
option(ROBUSTMC_WERROR "Treat compiler warnings as errors" OFF)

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
  add_compile_options(-Wall -Wextra -Wpedantic -Wshadow $<$<BOOL:${ROBUSTMC_WERROR}>:-Werror>)
endif()

find_package(Threads REQUIRED)
if(ROBUSTMC_PYTHON)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
endif()
include(cmake/Eigen.cmake)

add_subdirectory(cpp/src)
if(ROBUSTMC_PYTHON)
  add_subdirectory(cpp/bindings)
endif()
if(ROBUSTMC_TESTS)
  enable_testing()
  add_subdirectory(cpp/tests)
endif()
