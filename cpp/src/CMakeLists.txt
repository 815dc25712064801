# The core is compiled once, and its kernels once for each instruction set.
# ROBUSTMC_OBJECTS lists the objects of both, and robustmc_internals what using their headers needs.

if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$"
   AND CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" AND NOT MSVC
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(instruction_sets baseline avx2)
else()
  set(instruction_sets portable)
endif()
set(ROBUSTMC_INSTRUCTION_SETS "${instruction_sets}" CACHE STRING "The builds of the kernels to make")

add_library(robustmc_internals INTERFACE)
target_include_directories(robustmc_internals INTERFACE ../include .)
target_link_libraries(robustmc_internals INTERFACE robustmc_eigen Threads::Threads)
# Eigen starts a sum at an aligned address. Aligned for the widest kernels, the bits of a result do
# not depend on where the allocator put a matrix.
target_compile_definitions(robustmc_internals INTERFACE EIGEN_MAX_ALIGN_BYTES=32
                                                        ROBUSTMC_VERSION="${PROJECT_VERSION}")

function(add_objects target)
  add_library(${target} OBJECT ${ARGN})
  target_link_libraries(${target} PRIVATE robustmc_internals)
  target_compile_definitions(${target} PRIVATE ROBUSTMC_BUILDING)
  if(NOT MSVC AND NOT ROBUSTMC_SANITIZE)
    # -O3 would lengthen an install by much. A parent project with no build type gets these too.
    target_compile_options(${target} PRIVATE $<$<NOT:$<CONFIG:Debug>>:-O2 -ftree-vectorize -DNDEBUG>)
  endif()
  if(MSVC)
    target_compile_options(${target} PRIVATE /bigobj)  # a group of files has too many sections
  endif()
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # Infinities are refused on reading, so complex products need not look for them.
    target_compile_options(${target} PRIVATE -fcx-fortran-rules -ffp-contract=fast -fno-math-errno)
    # Compiled in a group, a source file counts as a header, where its local types would be a fault.
    target_compile_options(${target} PRIVATE -Wno-subobject-linkage)
  endif()
  # Most of the time goes into Eigen's templates, which files compiled as one instantiate only once.
  set_target_properties(${target} PROPERTIES UNITY_BUILD ${ROBUSTMC_UNITY} UNITY_BUILD_BATCH_SIZE 0)
  set(objects ${objects} $<TARGET_OBJECTS:${target}> PARENT_SCOPE)
endfunction()

file(GLOB sources CONFIGURE_DEPENDS runtime/*.cpp linalg/*.cpp bases/*.cpp input/*.cpp convex/*.cpp)
add_objects(robustmc_lower ${sources} kernels/dispatch.cpp)
target_link_libraries(robustmc_lower PRIVATE robustmc_pocketfft)
file(GLOB sources CONFIGURE_DEPENDS stats/*.cpp model/*.cpp bayes/*.cpp fit/*.cpp detect/*.cpp
     across/*.cpp extend/*.cpp measured/*.cpp imaging/*.cpp quantum/*.cpp)
add_objects(robustmc_middle ${sources})
file(GLOB sources CONFIGURE_DEPENDS series/*.cpp predictors/*.cpp impute/*.cpp cluster/*.cpp
     stream/*.cpp storage/*.cpp legacy/*.cpp api/*.cpp)
add_objects(robustmc_upper ${sources})
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # Outside the kernels, these passes cost an install more than they gain.
  foreach(layer lower middle upper)
    target_compile_options(robustmc_${layer} PRIVATE -fno-gcse -fno-devirtualize-speculatively
                           -fno-partial-inlining -fno-schedule-insns2 -fno-reorder-blocks-and-partition)
  endforeach()
endif()

# Slowest first: of an inline function from the standard library, a linker keeps the first copy.
file(GLOB sources CONFIGURE_DEPENDS kernels/*.cpp)
list(FILTER sources EXCLUDE REGEX "dispatch.cpp$")
foreach(isa portable baseline avx2)
  if(isa IN_LIST ROBUSTMC_INSTRUCTION_SETS)
    add_objects(robustmc_${isa} ${sources})
    target_compile_definitions(robustmc_${isa} PRIVATE ROBUSTMC_TARGET=${isa} Eigen=Eigen_${isa})
    string(PREPEND each_target "USE(${isa}) ")
  endif()
endforeach()
if(TARGET robustmc_avx2)
  target_compile_options(robustmc_avx2 PRIVATE -mavx2 -mfma)
  if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC aligns the stack of Windows to only 16 bytes, but spills registers as if to 32.
    target_compile_options(robustmc_avx2 PRIVATE -Wa,-muse-unaligned-vector-move)
  endif()
endif()
if(NOT each_target)
  message(FATAL_ERROR "ROBUSTMC_INSTRUCTION_SETS must name some of baseline, avx2 and portable.")
endif()
file(CONFIGURE OUTPUT targets.hpp CONTENT "#define ROBUSTMC_FOR_EACH_TARGET(USE) ${each_target}\n")
target_include_directories(robustmc_lower PRIVATE "${CMAKE_CURRENT_BINARY_DIR}")

set(ROBUSTMC_OBJECTS ${objects} PARENT_SCOPE)
