# shellcheck shell=bash
# Checks that no estimate or alarm is lost in 1,000 seeded faults. See --help.
install_list test
build rigcal rigcal-server >&2
RIGCAL_BIN_DIR=$(realpath "$BUILD_DIR/bin") PYTHONPATH=tests/support:client/python \
  exec /usr/bin/python3 -B tests/chaos/chaos.py "$@"
