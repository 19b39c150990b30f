rigcal_python_test(chaos_test.py)
