find_file(RIGCAL_CHART_JS chart.min.js PATHS /usr/share/javascript/chart.js REQUIRED
          DOC "Chart.js 3, from Debian's libjs-chart.js")

# The scripts share one scope, in this order.
set(scripts dom.js format.js rotation.js parameters.js trips.js timeline.js charts.js drawing.js
            advice.js rig_tables.js vehicle.js rig_view.js fleet_view.js server.js main.js)
set(assets ${CMAKE_CURRENT_SOURCE_DIR}/assets)
list(TRANSFORM scripts PREPEND ${assets}/)
add_custom_command(OUTPUT assets.cc
  COMMAND ${CMAKE_COMMAND} -DHTML=${assets}/page.html -DSTYLE=${assets}/page.css
          -DCHART_JS=${RIGCAL_CHART_JS} "-DSCRIPTS=${scripts}" -DOUTPUT=assets.cc
          -P ${CMAKE_CURRENT_SOURCE_DIR}/embed_assets.cmake
  DEPENDS embed_assets.cmake ${assets}/page.html ${assets}/page.css ${RIGCAL_CHART_JS} ${scripts}
  VERBATIM)

add_library(rigcal_page STATIC
  ${CMAKE_CURRENT_BINARY_DIR}/assets.cc
  document.cc
  json_writer.cc
  page_data.cc
  report.cc
)
target_link_libraries(rigcal_page PUBLIC rigcal_core PRIVATE absl::strings)
