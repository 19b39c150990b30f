# What `cmake --install` and the Debian packages hold: the component "programs"
# and the component "development".
include(CMakePackageConfigHelpers)

set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/rigcal)
set(header_dir ${CMAKE_INSTALL_INCLUDEDIR}/rigcal)

# install_library(NAME TARGET...): the headers directly in the folder NAME, and
# the targets behind rigcal::NAME.
function(install_library name)
  install(TARGETS ${ARGN} EXPORT rigcal-${name} ARCHIVE COMPONENT development)
  install(EXPORT rigcal-${name} NAMESPACE rigcal:: DESTINATION ${config_dir}
          FILE rigcal-${name}-targets.cmake COMPONENT development)
  file(GLOB headers CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/${name}/*.h)
  install(FILES ${headers} DESTINATION ${header_dir}/${name} COMPONENT development)
endfunction()

install_library(core rigcal_core)
if(TARGET rigcal_client)
  install_library(client rigcal_client rigcal_proto)
endif()
install(DIRECTORY ${PROJECT_SOURCE_DIR}/proto/rigcal/v1 DESTINATION ${header_dir}
        COMPONENT development)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/client/examples
        DESTINATION ${CMAKE_INSTALL_DATAROOTDIR}/doc/librigcal-dev COMPONENT development)
write_basic_package_version_file(rigcal-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES rigcal-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/rigcal-config-version.cmake
        DESTINATION ${config_dir} COMPONENT development)

if(NOT RIGCAL_BUILD_PROGRAMS)
  return()
endif()

install(TARGETS rigcal rigcal-server RUNTIME COMPONENT programs)
install(FILES ${PROJECT_SOURCE_DIR}/README.md TYPE DOC COMPONENT programs OPTIONAL)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs TYPE DOC COMPONENT programs OPTIONAL)
install(FILES ${PROJECT_SOURCE_DIR}/deploy/systemd/rigcal-server.service
        DESTINATION lib/systemd/system COMPONENT programs)

set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "rigcal")
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)

set(CPACK_DEBIAN_PROGRAMS_PACKAGE_NAME rigcal)
set(CPACK_DEBIAN_PROGRAMS_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PROGRAMS_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PROGRAMS_PACKAGE_RECOMMENDS ca-certificates)
set(CPACK_DEBIAN_PROGRAMS_DESCRIPTION
    "The rigcal command, rigcal-server and its systemd unit, which is not enabled.")

set(CPACK_DEBIAN_DEVELOPMENT_PACKAGE_NAME librigcal-dev)
set(CPACK_DEBIAN_DEVELOPMENT_PACKAGE_SECTION libdevel)
# gRPC's CMake package does not load without its compiler plugins.
set(CPACK_DEBIAN_DEVELOPMENT_PACKAGE_DEPENDS
    "libabsl-dev, libgrpc++-dev, libprotobuf-dev, libssl-dev, protobuf-compiler-grpc, pkg-config")
set(CPACK_DEBIAN_DEVELOPMENT_DESCRIPTION
    "Headers and static libraries for find_package(rigcal), and the API's .proto files.")
include(CPack)
