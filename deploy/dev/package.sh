# shellcheck shell=bash
# Builds the Debian packages into build/packages. `check` also tries them out.
#
# The check takes some minutes. Outside the checkout, it calibrates from the
# packages installed in a fresh Debian root, from a CMake project that fetches
# this repository's HEAD, and from the Python package installed from there.
if (($# > 1)) || [[ ${1:-check} != check ]]; then
  echo "usage: ./dev package [check]" >&2
  exit 2
fi
install_packages dpkg-dev file
build rigcal rigcal-server rigcal_client
packages=$(realpath "$BUILD_DIR")/packages
rm -rf "$packages"
cpack --config "$BUILD_DIR/CPackConfig.cmake" -B "$packages"
rm -rf "$packages/_CPack_Packages"

if (($# == 1)); then
  install_packages git mmdebstrap python3-grpcio python3-numpy python3-pip \
    python3-protobuf python3-setuptools python3-venv python3-wheel
  RIGCAL_BIN_DIR=$(realpath "$BUILD_DIR")/bin RIGCAL_PACKAGES=$packages RIGCAL_JOBS=$JOBS \
    PYTHONPATH=tests/support /usr/bin/python3 -B tests/client/package_check.py -v
fi
