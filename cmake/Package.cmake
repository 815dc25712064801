# The C++ package: a shared library with hidden symbols, so that its Eigen and its instruction sets
# cannot leak into a program.

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME package)
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

add_library(robustmc SHARED ${ROBUSTMC_OBJECTS})
target_link_libraries(robustmc PRIVATE Threads::Threads)
set_target_properties(robustmc PROPERTIES
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR}
  LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/lib")
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  target_link_options(robustmc PRIVATE "LINKER:--version-script=${PROJECT_SOURCE_DIR}/cmake/exports.map")
endif()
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
