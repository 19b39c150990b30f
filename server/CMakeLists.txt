add_library(rigcal_server_log STATIC log.cc)
target_include_directories(rigcal_server_log PUBLIC ${RIGCAL_INCLUDE_DIR})
target_link_libraries(rigcal_server_log PRIVATE absl::str_format absl::time)

if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/http/CMakeLists.txt)
  add_subdirectory(http)
endif()
