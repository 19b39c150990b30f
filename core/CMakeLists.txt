add_library(rigcal_core STATIC
  calibrator.cc
  estimate.cc
  rig_config.cc
  health/acceptance.cc
  health/agreement.cc
  health/drift.cc
  health/events.cc
  health/in_vehicle.cc
  health/inheritance.cc
  health/observability.cc
  health/report.cc
  health/scales.cc
  health/writer.cc
  inference/alignment.cc
  inference/angular_acceleration.cc
  inference/audit.cc
  inference/diagnosis.cc
  inference/dispersion.cc
  inference/estimator.cc
  inference/estimator_revisions.cc
  inference/estimator_trips.cc
  inference/excitation.cc
  inference/explanation.cc
  inference/filters.cc
  inference/held.cc
  inference/lag_search.cc
  inference/misfit.cc
  inference/noise.cc
  inference/rest.cc
  inference/revision.cc
  inference/roster.cc
  inference/rotation_fit.cc
  inference/steps.cc
  inference/uncertainty.cc
  input/clipping.cc
  input/freshness.cc
  input/gravity.cc
  input/history.cc
  input/holes.cc
  input/input_monitor.cc
  input/intake.cc
  input/lasting.cc
  input/ledger.cc
  input/repair.cc
  input/sample_clock.cc
  input/sampling.cc
  input/sensor_checks.cc
  input/sieve.cc
  input/timeline.cc
  input/timeline_trips.cc
  input/track.cc
  input/trips.cc
  math/dense.cc
  math/symmetric.cc
  model/band_signal.cc
  model/kinds.cc
  model/linearize.cc
  model/motion_fit.cc
  model/priors.cc
  model/rig_state.cc
  model/rows.cc
  model/spectra.cc
  parts/parts.cc
  parts/rebase.cc
  pipeline/memory.cc
  pipeline/pipeline.cc
  saving/envelope.cc
  saving/knowledge.cc
  saving/knowledge_format.cc
  saving/migration.cc
  saving/old_belief.cc
  saving/old_moves.cc
  saving/old_state.cc
  saving/public_types.cc
  saving/saved_state.cc
  saving/solver_types.cc
  saving/stored_belief.cc
  saving/tagged.cc
  saving/validation.cc
  saving/vehicle_format.cc
  saving/working_state.cc
  solver/belief.cc
  solver/blocks.cc
  solver/scores.cc
  solver/window.cc
  spectrum/frames.cc
  spectrum/low_pass.cc
  spectrum/spectrum.cc
  vehicle/consensus.cc
  vehicle/evidence.cc
  vehicle/fit.cc
  vehicle/rolling.cc
  vehicle/stretch.cc
  vehicle/stretch_solver.cc
  vehicle/tracker.cc
)
# Lets a multiplication and an addition be one instruction where there is one.
target_compile_options(rigcal_core PRIVATE -ffp-contract=fast -fno-math-errno)
# Position-independent code would otherwise inline no function of its own file.
target_compile_options(rigcal_core PRIVATE -fno-semantic-interposition)
add_library(rigcal::core ALIAS rigcal_core)
set_target_properties(rigcal_core PROPERTIES EXPORT_NAME core)
target_compile_features(rigcal_core PUBLIC cxx_std_20)
target_include_directories(rigcal_core PUBLIC
  $<BUILD_INTERFACE:${RIGCAL_INCLUDE_DIR}>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(rigcal_core
  PUBLIC absl::status absl::statusor
  PRIVATE absl::inlined_vector absl::strings absl::str_format $<BUILD_INTERFACE:Eigen3::Eigen>)

if(RIGCAL_BUILD_PROGRAMS)
  add_subdirectory(simulation)
  add_subdirectory(paper)
  add_subdirectory(batch)
endif()
