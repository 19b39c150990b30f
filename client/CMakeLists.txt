find_package(gRPC CONFIG REQUIRED)
find_package(Threads REQUIRED)

add_library(rigcal_client STATIC
  client.cc
  internal/batcher.cc
  internal/call.cc
  internal/endpoint.cc
  internal/link.cc
  internal/records_proto.cc
  internal/sample_queue.cc
  internal/speed_queue.cc
  uploader.cc
  watcher.cc
)
add_library(rigcal::client ALIAS rigcal_client)
set_target_properties(rigcal_client PROPERTIES EXPORT_NAME client)
target_link_libraries(rigcal_client
  PUBLIC rigcal_core
  PRIVATE rigcal_proto gRPC::grpc++ absl::strings absl::str_format Threads::Threads)

if(RIGCAL_BUILD_PROGRAMS)
  add_subdirectory(formats)
  add_subdirectory(cli)
endif()
