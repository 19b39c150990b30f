find_package(PkgConfig REQUIRED)
pkg_check_modules(nghttp2 IMPORTED_TARGET libnghttp2)
if(NOT nghttp2_FOUND)
  message(STATUS "rigcal-load is left out: it needs libnghttp2")
  return()
endif()

add_executable(rigcal-load call.cc loop.cc main.cc recording.cc vehicle.cc)
target_link_libraries(rigcal-load PRIVATE
  rigcal_proto rigcal_simulation absl::strings PkgConfig::nghttp2)
