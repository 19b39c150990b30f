# shellcheck shell=bash
# Builds and runs all tests. Arguments go to ctest: -R PATTERN picks some.
install_list test
build
ctest --test-dir "$BUILD_DIR" -j "$JOBS" --output-on-failure --no-tests=error "$@"
