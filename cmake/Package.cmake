# The C++ package: a shared library with hidden symbols, so that its Eigen and its instruction set
# cannot leak into a program.
#
# Where there is an AVX2 build, it goes in glibc-hwcaps/x86-64-v3 beside the baseline one, under the
# same name. The loader of glibc 2.33 and later then picks it on processors that can run it.

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME package)
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

function(add_shared_library target isa folder)
  add_library(${target} SHARED $<TARGET_OBJECTS:robustmc_core_${isa}>)
  target_link_libraries(${target} PRIVATE Threads::Threads)
  set_target_properties(${target} PROPERTIES
    OUTPUT_NAME robustmc VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR}
    LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/lib/${folder}")
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    target_link_options(${target} PRIVATE "LINKER:--version-script=${PROJECT_SOURCE_DIR}/cmake/exports.map")
  endif()
endfunction()

list(GET ROBUSTMC_INSTRUCTION_SETS 0 first_isa)
add_shared_library(robustmc ${first_isa} "")
add_library(robustmc::robustmc ALIAS robustmc)
target_compile_features(robustmc INTERFACE cxx_std_17)
target_include_directories(robustmc INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
                                              $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/robustmc)
install(TARGETS robustmc EXPORT robustmc)
install(EXPORT robustmc NAMESPACE robustmc:: FILE robustmc-config.cmake DESTINATION ${package_dir})
write_basic_package_version_file(robustmc-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${PROJECT_BINARY_DIR}/robustmc-config-version.cmake DESTINATION ${package_dir})
install(DIRECTORY cpp/include/ TYPE INCLUDE)
install(FILES LICENSE NOTICE DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/robustmc)

if(CMAKE_SYSTEM_NAME STREQUAL "Linux" AND "avx2" IN_LIST ROBUSTMC_INSTRUCTION_SETS
   AND NOT first_isa STREQUAL "avx2")
  add_shared_library(robustmc_avx2 avx2 glibc-hwcaps/x86-64-v3)
  add_dependencies(robustmc robustmc_avx2)
  install(TARGETS robustmc_avx2 LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR}/glibc-hwcaps/x86-64-v3
                                NAMELINK_SKIP)
endif()
