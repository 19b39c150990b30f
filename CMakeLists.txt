cmake_minimum_required(VERSION 3.25)
project(rigcal VERSION 1.0.0 LANGUAGES C CXX
        DESCRIPTION "Keeps the IMUs of a fleet calibrated to each other")

option(RIGCAL_BUILD_TESTS "Build the tests and benchmarks" ${PROJECT_IS_TOP_LEVEL})
option(RIGCAL_BUILD_PROGRAMS "Build rigcal and rigcal-server" ${PROJECT_IS_TOP_LEVEL})
option(RIGCAL_BUILD_CLIENT "Build rigcal::client, which needs gRPC" ON)
option(RIGCAL_WARNINGS_AS_ERRORS "Fail the build on a warning" ${PROJECT_IS_TOP_LEVEL})
set(RIGCAL_SANITIZE "" CACHE STRING "Passed to -fsanitize=, such as address,undefined")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
if(PROJECT_IS_TOP_LEVEL)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
  endif()
  set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
endif()

add_compile_options(-Wall -Wextra $<$<BOOL:${RIGCAL_WARNINGS_AS_ERRORS}>:-Werror>)
if(RIGCAL_SANITIZE)
  add_compile_options(-fsanitize=${RIGCAL_SANITIZE} -fno-sanitize-recover=all -O1 -g1)
  add_link_options(-fsanitize=${RIGCAL_SANITIZE})
endif()

# Headers are included as "rigcal/core/calibrator.h" here, as they are once
# installed.
set(RIGCAL_INCLUDE_DIR ${PROJECT_BINARY_DIR}/include)
file(MAKE_DIRECTORY ${RIGCAL_INCLUDE_DIR}/rigcal)
foreach(part core proto server client tests)
  file(CREATE_LINK ${PROJECT_SOURCE_DIR}/${part} ${RIGCAL_INCLUDE_DIR}/rigcal/${part} SYMBOLIC)
endforeach()

include(GNUInstallDirs)
find_package(absl REQUIRED)
find_package(Eigen3 3.4 REQUIRED NO_MODULE)

# Whatever generates a header is added to this target, which the linter builds.
add_custom_target(rigcal_generated)

add_subdirectory(core)
if(RIGCAL_SANITIZE)
  # Only the mathematics is too slow to test unoptimized; this halves the build.
  add_compile_options(-O0)
endif()
if(RIGCAL_BUILD_CLIENT OR RIGCAL_BUILD_PROGRAMS)
  add_subdirectory(proto)
  add_subdirectory(client)
endif()
if(RIGCAL_BUILD_PROGRAMS)
  add_subdirectory(server)
endif()
if(PROJECT_IS_TOP_LEVEL)
  add_subdirectory(client/packaging)
endif()
if(RIGCAL_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
