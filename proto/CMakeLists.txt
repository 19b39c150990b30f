find_package(Protobuf REQUIRED)
find_package(gRPC CONFIG REQUIRED)

set(generated ${RIGCAL_INCLUDE_DIR}/rigcal/v1)
set(message_files estimate rig messages service)
list(TRANSFORM message_files PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/rigcal/v1/ OUTPUT_VARIABLE protos)
list(TRANSFORM protos APPEND .proto)
list(TRANSFORM message_files PREPEND ${generated}/)
list(TRANSFORM message_files APPEND .pb.cc OUTPUT_VARIABLE message_sources)
list(TRANSFORM message_files APPEND .pb.h OUTPUT_VARIABLE message_headers)
set(service_source ${generated}/service.grpc.pb.cc)

add_custom_command(
  OUTPUT ${message_sources} ${message_headers} ${service_source} ${generated}/service.grpc.pb.h
  COMMAND protobuf::protoc -I ${CMAKE_CURRENT_SOURCE_DIR} --cpp_out ${RIGCAL_INCLUDE_DIR} ${protos}
  COMMAND protobuf::protoc -I ${CMAKE_CURRENT_SOURCE_DIR} --grpc_out ${RIGCAL_INCLUDE_DIR}
          --plugin=protoc-gen-grpc=$<TARGET_FILE:gRPC::grpc_cpp_plugin>
          ${CMAKE_CURRENT_SOURCE_DIR}/rigcal/v1/service.proto
  DEPENDS ${protos}
  COMMENT "Generating rigcal.v1")
add_custom_target(rigcal_proto_generated DEPENDS ${message_sources} ${service_source})
add_dependencies(rigcal_generated rigcal_proto_generated)
# Generated code gains little from more optimization, and builds much slower.
set_source_files_properties(${message_sources} ${service_source} PROPERTIES COMPILE_OPTIONS "-O1;-w")

# The messages and their conversions, without gRPC.
add_library(rigcal_proto STATIC ${message_sources} convert.cc json.cc upload.cc)
add_library(rigcal::proto ALIAS rigcal_proto)
set_target_properties(rigcal_proto PROPERTIES EXPORT_NAME proto)
add_dependencies(rigcal_proto rigcal_proto_generated)
target_link_libraries(rigcal_proto
  PUBLIC rigcal_core protobuf::libprotobuf
  PRIVATE absl::strings absl::str_format)

# The service's stubs.
add_library(rigcal_grpc STATIC ${service_source})
add_library(rigcal::grpc ALIAS rigcal_grpc)
set_target_properties(rigcal_grpc PROPERTIES EXPORT_NAME grpc)
add_dependencies(rigcal_grpc rigcal_proto_generated)
target_link_libraries(rigcal_grpc PUBLIC rigcal_proto gRPC::grpc++)
