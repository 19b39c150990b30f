find_package(BZip2 REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(SQLite3 REQUIRED)
find_package(ZLIB REQUIRED)
find_package(yaml-cpp REQUIRED)
pkg_check_modules(RIGCAL_CODECS REQUIRED IMPORTED_TARGET GLOBAL liblz4 libzstd)

add_library(rigcal_formats STATIC
  csv/columns.cc
  csv/csv_reader.cc
  csv/layout.cc
  csv/table_head.cc
  csv/table_units.cc
  csv/unit_inference.cc
  csv/units.cc
  csv_writer.cc
  export.cc
  inputs/flags.cc
  inputs/input.cc
  inspect.cc
  inspection_text.cc
  io/byte_stream.cc
  io/file.cc
  logs/autopilot.cc
  logs/dataflash.cc
  logs/db3_salvage.cc
  logs/mcap.cc
  logs/ros1_bag.cc
  logs/ros2_db3.cc
  logs/ros_imus.cc
  logs/scan.cc
  logs/spool.cc
  logs/ulog.cc
  merge/live_source.cc
  merge/merger.cc
  merge/motion_profile.cc
  merge/track.cc
  recording.cc
  rig/kalibr_text.cc
  rig/rig_yaml.cc
  rig/yaml_file.cc
  rig_file.cc
  speed/odometry.cc
  speed/speed_csv.cc
  speed/speed_dealer.cc
  speed/speed_layout.cc
  text/cells.cc
  text/decimal.cc
  text/line_reader.cc
  text/numbers.cc
  text/strings.cc
  trajectory_file.cc
)
target_link_libraries(rigcal_formats
  PUBLIC rigcal_core
  PRIVATE absl::strings absl::str_format BZip2::BZip2 Eigen3::Eigen
          PkgConfig::RIGCAL_CODECS SQLite::SQLite3 yaml-cpp ZLIB::ZLIB)
