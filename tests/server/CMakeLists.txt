file(GLOB sources CONFIGURE_DEPENDS *_test.cc)
rigcal_test(server_test SOURCES ${sources} LIBRARIES rigcal_fleet rigcal_simulation)
rigcal_python_test(postgres_test.py)
rigcal_python_test(store_fixture_test.py)
