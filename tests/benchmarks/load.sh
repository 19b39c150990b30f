# shellcheck shell=bash
# 500 rigs with watchers on one server (--rigs N --seconds N --overload-seconds N).
build rigcal-server rigcal-load >&2
RIGCAL_BIN_DIR=$(realpath "$BUILD_DIR/bin") RIGCAL_TEST_BIN_DIR=$BUILD_DIR/test_bin PYTHONPATH=tests/support \
  /usr/bin/python3 -Bu tests/benchmarks/load/load.py "$@"
