if(NOT SKBUILD)
  execute_process(COMMAND "${Python_EXECUTABLE}" -m pybind11 --cmakedir
                  OUTPUT_VARIABLE pybind11_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
find_package(pybind11 CONFIG REQUIRED)

# The bindings hold no numerics, so one baseline build of them serves every build of the core.
add_library(robustmc_bindings OBJECT module.cpp)
target_include_directories(robustmc_bindings PRIVATE ../include)
target_link_libraries(robustmc_bindings PRIVATE pybind11::module)

function(add_extension target name folder)
  Python_add_library(${target} MODULE WITH_SOABI ${ARGN})
  set_target_properties(${target} PROPERTIES OUTPUT_NAME ${name}
                        LIBRARY_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/${folder}")
  install(TARGETS ${target} LIBRARY DESTINATION robustmc/_native/${folder} COMPONENT python)
endfunction()

foreach(isa IN LISTS ROBUSTMC_INSTRUCTION_SETS)
  add_extension(robustmc_python_${isa} _core ${isa}
                $<TARGET_OBJECTS:robustmc_bindings> $<TARGET_OBJECTS:robustmc_core_${isa}>)
  target_link_libraries(robustmc_python_${isa} PRIVATE Threads::Threads)
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    # Exporting the entry point alone keeps these template instances apart from other modules'.
    target_link_options(robustmc_python_${isa} PRIVATE
                        "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map")
  endif()
endforeach()

add_extension(robustmc_python_cpu _cpu "" cpu.cpp)
