add_subdirectory(load)

find_package(yaml-cpp REQUIRED)

add_executable(rigcal-bench
  bench.cc
  cost.cc
  drift.cc
  main.cc
  recordings.cc
  room_trial.cc
  rooms.cc
  vehicles.cc
)
target_link_libraries(rigcal-bench PRIVATE
  rigcal_formats rigcal_paper rigcal_simulation
  absl::strings Eigen3::Eigen yaml-cpp)
