find_package(Ceres 2.1 REQUIRED QUIET)

add_library(rigcal_batch STATIC
  automatic.cc
  batch_method.cc
  problem.cc
  record.cc
  restate.cc
  timed_spectrum.cc
  weighing.cc
)
target_link_libraries(rigcal_batch
  PUBLIC rigcal_core
  PRIVATE absl::inlined_vector absl::str_format Ceres::ceres Eigen3::Eigen)
