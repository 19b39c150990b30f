add_library(rigcal_core STATIC
  calibrator.cc
  estimate.cc
  rig_config.cc
  estimation/accel_offsets.cc
  estimation/angular_acceleration.cc
  estimation/band_signal.cc
  estimation/belief.cc
  estimation/block.cc
  estimation/disturbance.cc
  estimation/estimator.cc
  estimation/excitation.cc
  estimation/flex.cc
  estimation/linearize.cc
  estimation/migration.cc
  estimation/misfit.cc
  estimation/model.cc
  estimation/motion_fit.cc
  estimation/noise.cc
  estimation/priors.cc
  estimation/relative.cc
  estimation/scores.cc
  estimation/shared_scale.cc
  estimation/window.cc
  estimation/window_revisions.cc
  inference/alignment.cc
  inference/lag_search.cc
  input/clipping.cc
  input/history.cc
  input/input_monitor.cc
  input/intake.cc
  input/repair.cc
  input/sample_clock.cc
  input/sensor_checks.cc
  input/timeline.cc
  input/track.cc
  math/dense.cc
  monitoring/agreement.cc
  monitoring/change_detector.cc
  monitoring/drift.cc
  monitoring/observability.cc
  monitoring/report.cc
  monitoring/supervisor.cc
  saving/envelope.cc
  saving/public_types.cc
  spectrum/frames.cc
  spectrum/spectrum.cc
)
# Lets a multiplication and an addition be one instruction where there is one.
target_compile_options(rigcal_core PRIVATE -ffp-contract=fast -fno-math-errno)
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
