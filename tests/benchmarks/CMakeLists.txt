add_subdirectory(load)

find_package(yaml-cpp REQUIRED)

add_library(rigcal_bound STATIC bound.cc chain_information.cc)
target_link_libraries(rigcal_bound PUBLIC rigcal_simulation Eigen3::Eigen)
rigcal_test(bound_test SOURCES bound_test.cc LIBRARIES rigcal_bound)

add_executable(rigcal-bench
  batch.cc
  bench.cc
  car_drive.cc
  cliffs.cc
  cost.cc
  drift.cc
  fault_cases.cc
  faults.cc
  filters.cc
  in_vehicle.cc
  life.cc
  main.cc
  public_data.cc
  recordings.cc
  room_trial.cc
  rooms.cc
  vehicles.cc
  whole_board_run.cc
)
target_link_libraries(rigcal-bench PRIVATE
  rigcal_batch rigcal_bound rigcal_formats rigcal_paper rigcal_simulation
  absl::inlined_vector absl::strings Eigen3::Eigen yaml-cpp)
