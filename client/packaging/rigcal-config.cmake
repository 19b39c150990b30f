# find_package(rigcal) gives rigcal::core and rigcal::client.
# find_package(rigcal COMPONENTS core) gives the first alone, and needs no gRPC.
include(CMakeFindDependencyMacro)

find_dependency(absl)
include(${CMAKE_CURRENT_LIST_DIR}/rigcal-core-targets.cmake)

if((NOT rigcal_FIND_COMPONENTS OR "client" IN_LIST rigcal_FIND_COMPONENTS)
   AND EXISTS ${CMAKE_CURRENT_LIST_DIR}/rigcal-client-targets.cmake)
  find_dependency(Threads)
  find_dependency(Protobuf)
  find_dependency(gRPC CONFIG)
  include(${CMAKE_CURRENT_LIST_DIR}/rigcal-client-targets.cmake)
endif()

foreach(component IN LISTS rigcal_FIND_COMPONENTS)
  if(TARGET rigcal::${component})
    set(rigcal_${component}_FOUND TRUE)
  elseif(rigcal_FIND_REQUIRED_${component})
    set(rigcal_FOUND FALSE)
    set(rigcal_NOT_FOUND_MESSAGE "this rigcal has no component ${component}")
  endif()
endforeach()
