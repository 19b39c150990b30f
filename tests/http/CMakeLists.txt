rigcal_test(report_test SOURCES report_test.cc LIBRARIES rigcal_page)
rigcal_test(fleet_index_test SOURCES fleet_index_test.cc LIBRARIES rigcal_http rigcal_fleet)

add_executable(scripted_report scripted_report.cc)
target_link_libraries(scripted_report PRIVATE rigcal_page)
add_executable(scripted_life scripted_life.cc)
target_link_libraries(scripted_life PRIVATE rigcal_page)

rigcal_python_test(report_page_test.py)
rigcal_python_test(life_page_test.py)
rigcal_python_test(dashboard_test.py)
rigcal_python_test(metrics_test.py)
rigcal_python_test(routes_test.py)
rigcal_python_test(trouble_test.py)
