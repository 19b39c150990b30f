# shellcheck shell=bash
# instructions that `rigcal calibrate` takes, by both methods
install_packages valgrind
build rigcal >&2
/usr/bin/python3 -B tests/benchmarks/instructions.py "$BUILD_DIR/bin/rigcal" "$@"
