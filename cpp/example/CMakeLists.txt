cmake_minimum_required(VERSION 3.21)
project(example CXX)

find_package(robustmc REQUIRED)
add_executable(example example.cpp)
target_link_libraries(example PRIVATE robustmc::robustmc)

# A program may have an Eigen of its own, of any version, and any flags.
find_package(Eigen3 QUIET NO_MODULE)
if(Eigen3_FOUND)
  add_executable(with_eigen with_eigen.cpp)
  target_link_libraries(with_eigen PRIVATE robustmc::robustmc Eigen3::Eigen)
endif()
