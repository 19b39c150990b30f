option(RIGCAL_FUZZ "Build the libFuzzer program, which needs clang" OFF)

add_library(rigcal_fuzz_targets STATIC targets.cc)
target_compile_options(rigcal_fuzz_targets PRIVATE -O0)
target_link_libraries(rigcal_fuzz_targets PRIVATE rigcal_formats rigcal_format_builders)
rigcal_test(mutation_test SOURCES mutation_test.cc LIBRARIES rigcal_fuzz_targets)

if(NOT RIGCAL_FUZZ)
  # Compiled all the same, so that it cannot rot.
  add_library(rigcal_fuzzer OBJECT fuzzer.cc)
  target_link_libraries(rigcal_fuzzer PRIVATE rigcal_core)
  return()
endif()

# The parsers are compiled again with instrumentation, and without the estimator.
get_target_property(parsers rigcal_formats SOURCES)
list(FILTER parsers EXCLUDE REGEX "inspect|export|writer")
list(TRANSFORM parsers PREPEND ${PROJECT_SOURCE_DIR}/client/formats/)
get_target_property(libraries rigcal_formats LINK_LIBRARIES)
list(REMOVE_ITEM libraries rigcal_core)
find_package(BZip2 REQUIRED)
find_package(SQLite3 REQUIRED)
find_package(ZLIB REQUIRED)
find_package(yaml-cpp REQUIRED)
set(support fuzzer.cc targets.cc ../formats/builders.cc ${PROJECT_SOURCE_DIR}/core/rig_config.cc)
add_executable(rigcal_fuzzer ${parsers} ${support})
set_source_files_properties(${support} PROPERTIES COMPILE_OPTIONS -O0)
set_source_files_properties(${parsers} PROPERTIES COMPILE_OPTIONS
  "-O1;-gline-tables-only;-fsanitize=fuzzer,address,undefined;-fno-sanitize-recover=all")
target_include_directories(rigcal_fuzzer PRIVATE ${RIGCAL_INCLUDE_DIR})
target_link_options(rigcal_fuzzer PRIVATE -fsanitize=fuzzer,address,undefined)
target_link_libraries(rigcal_fuzzer PRIVATE ${libraries} absl::statusor)
