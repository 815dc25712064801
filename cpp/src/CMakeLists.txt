# The core, once for each instruction set. The builds never share a binary: a linker would merge
# their template instances, and the baseline code would then run AVX2 instructions.

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
# The slowest file goes first, so that it does not finish alone.
list(PREPEND sources "${CMAKE_CURRENT_SOURCE_DIR}/linalg/decompositions.cpp")
list(REMOVE_DUPLICATES sources)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$"
   AND CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" AND NOT MSVC
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(instruction_sets baseline avx2)
else()
  set(instruction_sets portable)
endif()
set(ROBUSTMC_INSTRUCTION_SETS "${instruction_sets}" CACHE STRING "The builds of the core to make")

foreach(isa IN LISTS ROBUSTMC_INSTRUCTION_SETS)
  set(core robustmc_core_${isa})
  add_library(${core} OBJECT ${sources})
  target_include_directories(${core} PUBLIC ../include .)
  target_link_libraries(${core} PUBLIC robustmc_eigen Threads::Threads)
  target_compile_definitions(${core} PRIVATE ROBUSTMC_BUILDING ROBUSTMC_VERSION="${PROJECT_VERSION}"
                                             ROBUSTMC_INSTRUCTION_SET="${isa}")
  target_precompile_headers(${core} PRIVATE <Eigen/Core> <functional> <map> <optional> <random> <thread>)
  if(isa STREQUAL "avx2")
    target_compile_options(${core} PUBLIC -mavx2 -mfma)
  endif()
  if(NOT MSVC AND NOT ROBUSTMC_SANITIZE)
    # -O3 would lengthen an install by much. A parent project with no build type gets these too.
    target_compile_options(${core} PRIVATE $<$<NOT:$<CONFIG:Debug>>:-O2 -ftree-vectorize -DNDEBUG>)
  endif()
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # Infinities are refused on reading, so complex products need not look for them.
    target_compile_options(${core} PRIVATE -fcx-fortran-rules -ffp-contract=fast -fno-math-errno)
  endif()
endforeach()
