add_executable(rigcal-load main.cc recording.cc)
target_link_libraries(rigcal-load PRIVATE rigcal_grpc rigcal_simulation absl::strings)
