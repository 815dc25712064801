find_package(doctest REQUIRED)

# Each build of the core is tested, except one that this processor cannot run.
include(CheckCXXSourceRuns)
check_cxx_source_runs(
  "int main() { return !(__builtin_cpu_supports(\"avx2\") && __builtin_cpu_supports(\"fma\")); }"
  ROBUSTMC_RUNS_AVX2)

add_library(robustmc_test_main OBJECT main.cpp)
target_link_libraries(robustmc_test_main PUBLIC doctest::doctest)

file(GLOB sources CONFIGURE_DEPENDS test_*.cpp)
foreach(isa IN LISTS ROBUSTMC_INSTRUCTION_SETS)
  if(isa STREQUAL "avx2" AND NOT ROBUSTMC_RUNS_AVX2)
    continue()
  endif()
  add_executable(robustmc_tests_${isa} ${sources})
  target_link_libraries(robustmc_tests_${isa} PRIVATE robustmc_core_${isa} robustmc_test_main)
  add_test(NAME core_${isa} COMMAND robustmc_tests_${isa})
endforeach()
