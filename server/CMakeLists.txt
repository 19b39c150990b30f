find_package(OpenSSL REQUIRED)
find_package(PostgreSQL REQUIRED)
find_package(SQLite3 REQUIRED)
find_package(Threads REQUIRED)
find_package(ZLIB REQUIRED)
find_package(Protobuf REQUIRED)
find_package(gRPC CONFIG REQUIRED)
find_package(CLI11 CONFIG REQUIRED)

add_library(rigcal_server_log STATIC log.cc)
target_include_directories(rigcal_server_log PUBLIC ${RIGCAL_INCLUDE_DIR})
target_link_libraries(rigcal_server_log PRIVATE absl::str_format absl::time)

set(notes ${RIGCAL_INCLUDE_DIR}/rigcal/stored/notes.pb)
add_custom_command(
  OUTPUT ${notes}.cc ${notes}.h
  COMMAND protobuf::protoc -I ${PROJECT_SOURCE_DIR}/proto -I rigcal/stored=${CMAKE_CURRENT_SOURCE_DIR}/store
          --cpp_out ${RIGCAL_INCLUDE_DIR} rigcal/stored/notes.proto
  DEPENDS store/notes.proto
  COMMENT "Generating rigcal.stored")
add_custom_target(rigcal_notes_generated DEPENDS ${notes}.cc)
add_dependencies(rigcal_generated rigcal_notes_generated)
set_source_files_properties(${notes}.cc PROPERTIES COMPILE_OPTIONS "-O1;-w")

# The service without its transports, and so without gRPC.
file(GLOB fleet_sources CONFIGURE_DEPENDS access/*.cc process/*.cc rigs/*.cc store/*.cc)
add_library(rigcal_fleet STATIC ${notes}.cc ${fleet_sources})
add_dependencies(rigcal_fleet rigcal_notes_generated)
# Structs of options are initialized by naming only the fields that matter.
target_compile_options(rigcal_fleet PUBLIC -Wno-missing-field-initializers)
target_link_libraries(rigcal_fleet
  PUBLIC rigcal_proto rigcal_server_log Threads::Threads absl::strings
  PRIVATE absl::str_format OpenSSL::Crypto PostgreSQL::PostgreSQL SQLite::SQLite3 ZLIB::ZLIB)

add_subdirectory(page)
add_subdirectory(http)

file(GLOB program_sources CONFIGURE_DEPENDS *.cc rpc/*.cc)
list(FILTER program_sources EXCLUDE REGEX "/log\\.cc$")
add_executable(rigcal-server ${program_sources})
target_compile_definitions(rigcal-server PRIVATE RIGCAL_VERSION="${PROJECT_VERSION}")
# It runs once, and builds in half the time.
set_source_files_properties(options.cc PROPERTIES COMPILE_OPTIONS -O0)
target_link_libraries(rigcal-server PRIVATE
  rigcal_fleet rigcal_grpc rigcal_http gRPC::grpc++_reflection CLI11::CLI11 OpenSSL::SSL)
# With a thousand rigs on its heap, glibc's malloc takes a fifth of the server's
# time. A sanitizer brings its own.
find_library(RIGCAL_TCMALLOC tcmalloc_minimal)
if(RIGCAL_TCMALLOC AND NOT RIGCAL_SANITIZE)
  target_link_libraries(rigcal-server PRIVATE ${RIGCAL_TCMALLOC})
elseif(NOT RIGCAL_SANITIZE)
  message(STATUS "rigcal-server holds fewer rigs without libgoogle-perftools-dev")
endif()
# Reflection serves the service's descriptor, which no code refers to.
target_link_options(rigcal-server PRIVATE
  LINKER:--undefined=descriptor_table_rigcal_2fv1_2fservice_2eproto)
