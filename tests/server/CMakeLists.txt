rigcal_test(server_test SOURCES fleet_test.cc store_test.cc LIBRARIES rigcal_fleet rigcal_simulation)
rigcal_python_test(postgres_test.py)
rigcal_python_test(store_fixture_test.py)
