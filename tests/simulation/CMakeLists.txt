rigcal_test(simulation_test
  SOURCES faults_test.cc physics_test.cc
  LIBRARIES rigcal_simulation Eigen3::Eigen)
