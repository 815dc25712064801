find_package(benchmark REQUIRED)
add_executable(robustmc_bench kernels.cpp ${ROBUSTMC_OBJECTS})
target_link_libraries(robustmc_bench PRIVATE robustmc_internals benchmark::benchmark_main)
