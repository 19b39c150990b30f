rigcal_test(core_parts_test
  SOURCES input_test.cc
  LIBRARIES rigcal_simulation Eigen3::Eigen)
rigcal_test(solver_test
  SOURCES math_test.cc solver_test.cc uncertainty_test.cc
  LIBRARIES absl::inlined_vector Eigen3::Eigen)
rigcal_test(batch_test
  SOURCES batch_test.cc jacobian_test.cc
  LIBRARIES rigcal_batch rigcal_simulation absl::inlined_vector Eigen3::Eigen)
rigcal_test(input_rules_test
  SOURCES alignment_test.cc sensor_checks_test.cc timeline_test.cc track_test.cc
  LIBRARIES rigcal_core Eigen3::Eigen)
rigcal_test(calibrator_test
  SOURCES calibrator_test.cc drivers_test.cc faults_test.cc held_test.cc vehicles_test.cc
  LIBRARIES rigcal_simulation)
rigcal_test(life_test
  SOURCES inheritance_test.cc logs_test.cc parts_test.cc trips_test.cc
  LIBRARIES rigcal_batch rigcal_simulation)
rigcal_test(in_vehicle_test
  SOURCES in_vehicle_test.cc
  LIBRARIES rigcal_simulation Eigen3::Eigen)
rigcal_python_test(accuracy_test.py)

rigcal_test(saving_test
  SOURCES migration_test.cc saving_test.cc tagged_test.cc
  LIBRARIES rigcal_simulation Eigen3::Eigen)
set(fixture_states ${CMAKE_CURRENT_BINARY_DIR}/fixture_states)
target_compile_definitions(saving_test PRIVATE RIGCAL_FIXTURE_STATES="${fixture_states}")
add_custom_command(TARGET saving_test POST_BUILD
  COMMAND ${RIGCAL_PYTHON} -B ${PROJECT_SOURCE_DIR}/tests/server/extract_fixture_states.py
          ${fixture_states})
