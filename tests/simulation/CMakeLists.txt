rigcal_test(simulation_test
  SOURCES faults_test.cc life_test.cc low_pass_test.cc physics_test.cc
          road_test.cc
  LIBRARIES rigcal_simulation Eigen3::Eigen)
rigcal_test(paper_test
  SOURCES paper_test.cc
  LIBRARIES rigcal_paper rigcal_simulation Eigen3::Eigen)
