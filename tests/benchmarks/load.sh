# shellcheck shell=bash
# Servers under load (--parts hold,replicas,overload,few,parked --rigs N --seconds N; see load.py).
install_packages postgresql
build rigcal-load >&2
[[ -n ${RIGCAL_BIN_DIR:-} ]] || build rigcal-server >&2
RIGCAL_BIN_DIR=$(realpath "${RIGCAL_BIN_DIR:-$BUILD_DIR/bin}") RIGCAL_TEST_BIN_DIR=$BUILD_DIR/test_bin \
  PYTHONPATH=tests/support /usr/bin/python3 -Bu tests/benchmarks/load/load.py "$@"
