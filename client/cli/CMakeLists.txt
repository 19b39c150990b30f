# How estimates are shown, apart from the commands so that tests can reach it.
add_library(rigcal_cli_text STATIC estimate_table.cc euler_angles.cc findings_text.cc history_csv.cc
  tally_text.cc text.cc)
target_link_libraries(rigcal_cli_text PUBLIC rigcal_core absl::strings absl::str_format absl::time
  PRIVATE rigcal_page)

add_executable(rigcal
  calibrate.cc
  command_line.cc
  console.cc
  export.cc
  history.cc
  json.cc
  main.cc
  next_config.cc
  online.cc
  parts.cc
  pin.cc
  replay.cc
  rigs.cc
  saved_rig.cc
  server_access.cc
  simulate.cc
  state_file.cc
  stream.cc
  trips.cc
  watch.cc
)
target_link_libraries(rigcal PRIVATE
  rigcal_batch rigcal_cli_text rigcal_client rigcal_formats rigcal_page rigcal_paper
  rigcal_proto rigcal_simulation)
# Parsing flags takes no time, and optimizing CLI11 takes a lot.
set_source_files_properties(command_line.cc PROPERTIES
  COMPILE_OPTIONS -O1 COMPILE_DEFINITIONS RIGCAL_VERSION="${PROJECT_VERSION}")
