# Builds against an installed rigcal, or with -DRIGCAL_GIT_URL=... fetches it.
cmake_minimum_required(VERSION 3.25)
project(vehicle_uploader CXX)

if(RIGCAL_GIT_URL)
  set(RIGCAL_GIT_TAG main CACHE STRING "The commit or branch to fetch")
  include(FetchContent)
  FetchContent_Declare(rigcal GIT_REPOSITORY ${RIGCAL_GIT_URL} GIT_TAG ${RIGCAL_GIT_TAG})
  FetchContent_MakeAvailable(rigcal)
elseif(NOT TARGET rigcal::client)
  find_package(rigcal 1 REQUIRED)
endif()

add_executable(vehicle_uploader vehicle_uploader.cc)
target_link_libraries(vehicle_uploader PRIVATE rigcal::client)
