add_library(rigcal_core STATIC
  calibrator.cc
  estimate.cc
  rig_config.cc
)
add_library(rigcal::core ALIAS rigcal_core)
set_target_properties(rigcal_core PROPERTIES EXPORT_NAME core)
target_compile_features(rigcal_core PUBLIC cxx_std_20)
target_include_directories(rigcal_core PUBLIC
  $<BUILD_INTERFACE:${RIGCAL_INCLUDE_DIR}>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(rigcal_core
  PUBLIC absl::status absl::statusor
  PRIVATE absl::strings absl::str_format $<BUILD_INTERFACE:Eigen3::Eigen>)

if(RIGCAL_BUILD_PROGRAMS)
  add_subdirectory(simulation)
  add_subdirectory(paper)
endif()
