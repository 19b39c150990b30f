find_package(BZip2 REQUIRED)
find_package(SQLite3 REQUIRED)
find_package(ZLIB REQUIRED)

add_library(rigcal_format_builders STATIC builders.cc)
target_compile_options(rigcal_format_builders PRIVATE -O0)
target_link_libraries(rigcal_format_builders
  PRIVATE rigcal_core BZip2::BZip2 PkgConfig::RIGCAL_CODECS SQLite::SQLite3 ZLIB::ZLIB)

rigcal_test(formats_test
  SOURCES csv_test.cc logs_test.cc outputs_test.cc vehicle_test.cc
  LIBRARIES rigcal_formats rigcal_format_builders absl::strings absl::str_format)
target_compile_definitions(formats_test PRIVATE RIGCAL_PYTHON="${RIGCAL_PYTHON}")
