# shellcheck shell=bash
# Builds, starts a server, and streams a simulated rig that is knocked half-way.
build rigcal rigcal-server
exec /usr/bin/python3 -B deploy/dev/demo.py "$BUILD_DIR/bin" "$@"
