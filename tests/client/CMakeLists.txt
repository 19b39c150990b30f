rigcal_test(client_test
  SOURCES library_test.cc table_test.cc
  LIBRARIES rigcal_client rigcal_cli_text rigcal_grpc Eigen3::Eigen)

rigcal_test(speeds_test SOURCES speeds_test.cc LIBRARIES rigcal_client rigcal_proto)

# Built here for the compiler's warnings and the linter. install_test.py builds
# it as a user would.
add_subdirectory(${PROJECT_SOURCE_DIR}/client/examples/vehicle_uploader example)

rigcal_python_test(cli_files_test.py)
rigcal_python_test(cli_vehicle_test.py)
rigcal_python_test(field_cases_test.py)
rigcal_python_test(sensor_cases_test.py)
rigcal_python_test(state_test.py)
rigcal_python_test(state_cases_test.py)
rigcal_python_test(state_fixture_test.py)
rigcal_python_test(cli_server_test.py)
rigcal_python_test(cli_life_test.py)
rigcal_python_test(trip_cases_test.py)
rigcal_python_test(python_test.py)
rigcal_python_test(resume_test.py)
rigcal_python_test(rotation_test.py)
# A user's program cannot link libraries that were built for a sanitizer.
if(NOT RIGCAL_SANITIZE)
  rigcal_python_test(install_test.py)
endif()
