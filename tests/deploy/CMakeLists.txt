rigcal_python_test(backup_test.py)
rigcal_python_test(demo_test.py)
rigcal_python_test(files_test.py)
rigcal_python_test(haproxy_test.py)
