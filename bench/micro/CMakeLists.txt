find_package(benchmark REQUIRED)
list(GET ROBUSTMC_INSTRUCTION_SETS -1 fastest)
add_executable(robustmc_bench kernels.cpp)
target_link_libraries(robustmc_bench PRIVATE robustmc_core_${fastest} benchmark::benchmark_main)
