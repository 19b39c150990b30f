add_library(rigcal_simulation STATIC
  chassis.cc
  curves.cc
  driver.cc
  evaluation.cc
  filtered_motion.cc
  imu_clock.cc
  legs.cc
  life.cc
  low_pass.cc
  mount.cc
  pose_spline.cc
  random.cc
  rigs.cc
  road.cc
  route.cc
  scenario.cc
  sensors.cc
  simulator.cc
  specs.cc
  speedometer.cc
)
target_link_libraries(rigcal_simulation
  PUBLIC rigcal_core
  PRIVATE absl::function_ref absl::strings absl::str_format Eigen3::Eigen)
