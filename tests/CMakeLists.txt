find_package(GTest REQUIRED)
include(GoogleTest)

# Debian's python3-* packages belong to this interpreter, whatever is on PATH.
set(RIGCAL_PYTHON /usr/bin/python3 CACHE FILEPATH "Python that runs the tests")
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/test_bin)

# rigcal_test(NAME SOURCES ... LIBRARIES ...): one GoogleTest program, whose
# cases carry the label NAME. Test code is not optimized: it builds in half the
# time, and the work is done in the libraries.
function(rigcal_test name)
  cmake_parse_arguments(ARG "" "" "SOURCES;LIBRARIES" ${ARGN})
  add_executable(${name} ${ARG_SOURCES})
  target_compile_options(${name} PRIVATE -O0)
  target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES} rigcal_core GTest::gmock_main)
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60
                       PROPERTIES LABELS ${name} TIMEOUT 900)
endfunction()

# rigcal_python_test(FILE): one unittest module that drives the built programs,
# found through RIGCAL_BIN_DIR and RIGCAL_TEST_BIN_DIR.
function(rigcal_python_test file)
  get_filename_component(name ${file} NAME_WE)
  add_test(NAME ${name} COMMAND ${RIGCAL_PYTHON} -B ${CMAKE_CURRENT_SOURCE_DIR}/${file} -v)
  set_tests_properties(${name} PROPERTIES LABELS python TIMEOUT 1500 ENVIRONMENT
    "RIGCAL_BIN_DIR=${PROJECT_BINARY_DIR}/bin;RIGCAL_TEST_BIN_DIR=${PROJECT_BINARY_DIR}/test_bin;RIGCAL_BUILD_DIR=${PROJECT_BINARY_DIR};PYTHONPATH=${PROJECT_SOURCE_DIR}/tests/support:${PROJECT_SOURCE_DIR}/client/python")
endfunction()

foreach(part simulation core proto formats client server http deploy end_to_end chaos benchmarks fuzz)
  add_subdirectory(${part})
endforeach()
