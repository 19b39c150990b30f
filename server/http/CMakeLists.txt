find_package(PkgConfig REQUIRED)
pkg_check_modules(http_libraries REQUIRED IMPORTED_TARGET gnutls libmicrohttpd)

add_library(rigcal_http STATIC
  connections.cc
  dashboard.cc
  fleet_follower.cc
  fleet_index.cc
  http_server.cc
  lanes.cc
  listener.cc
  metrics.cc
  rig_summary.cc
  rig_table.cc
  routes.cc
  scrape.cc
  tls.cc
)
target_link_libraries(rigcal_http
  PUBLIC rigcal_proto
  PRIVATE rigcal_fleet rigcal_page rigcal_server_log absl::strings PkgConfig::http_libraries)
