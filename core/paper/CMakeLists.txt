find_package(Ceres 2.1 REQUIRED QUIET)

add_library(rigcal_paper STATIC
  guess.cc
  model.cc
  paper_method.cc
  problem.cc
  track.cc
  uncertainty.cc
)
target_link_libraries(rigcal_paper
  PUBLIC rigcal_core
  PRIVATE absl::str_format Ceres::ceres Eigen3::Eigen)
