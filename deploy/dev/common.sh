# shellcheck shell=bash
# What the ./dev commands share. They run from the project's root.

BUILD_DIR=${RIGCAL_BUILD_DIR:-build}
JOBS=${RIGCAL_JOBS:-$(nproc)}

# Lets checkouts in different folders share one compiler cache.
export CCACHE_BASEDIR=$PWD CCACHE_NOHASHDIR=1

# install_packages NAME...: installs those Debian packages that are missing.
install_packages() {
  local package missing=() root=()
  for package in "$@"; do
    if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then
      missing+=("$package")
    fi
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || root=(sudo)
  echo "Installing ${missing[*]}" >&2
  "${root[@]}" apt-get update -qq
  "${root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# install_list NAME...: the same for deploy/dev/packages-NAME.txt.
install_list() {
  local name packages
  for name in "$@"; do
    mapfile -t packages <"deploy/dev/packages-$name.txt"
    install_packages "${packages[@]}"
  done
}

# configure DIR [CMAKE_FLAG...]
configure() {
  local dir=$1
  shift
  install_list build
  [[ -f $dir/build.ninja ]] || cmake -S . -B "$dir" -G Ninja --log-level=WARNING \
    -DCMAKE_CXX_COMPILER_LAUNCHER=ccache -DCMAKE_EXE_LINKER_FLAGS=-fuse-ld=mold "$@"
}

# build [TARGET...]
build() {
  configure "$BUILD_DIR"
  ninja -C "$BUILD_DIR" -j "$JOBS" "$@"
}
