# shellcheck shell=bash
# Runs the tests under sanitizers: address (with UBSan), thread, or both.
#
# Each has a build folder of its own. Further arguments go to ctest.

# fetch_sources DIR PACKAGE...: unpacks the Debian sources of installed packages.
fetch_sources() (
  mkdir -p "$1/lists/partial" "$1/cache"
  cd "$1" || exit
  shift
  # shellcheck disable=SC2016
  apt-get indextargets --format 'deb-src $(REPO_URI) $(RELEASE) $(COMPONENT)' \
    'Created-By: Packages' | sort -u >sources.list
  apt=(apt-get -qq -o "Dir::Etc::SourceList=$PWD/sources.list" -o Dir::Etc::SourceParts=-
    -o "Dir::State::Lists=$PWD/lists" -o "Dir::Cache=$PWD/cache")
  "${apt[@]}" update
  for package in "$@"; do
    "${apt[@]}" source "$(dpkg-query -W -f '${source:Package}' "$package")" >/dev/null
  done
)

# ThreadSanitizer cannot see the synchronization inside Debian's gRPC and
# Abseil, and would report every call. This builds both again, instrumented,
# into DIR/lib, from where the programs load them in place of Debian's.
build_instrumented_libraries() {
  local dir=$1
  [[ ! -f $dir/complete ]] || return 0
  install_list build
  install_packages dpkg-dev libc-ares-dev libprotoc-dev libre2-dev
  [[ -d $dir/grpc ]] || fetch_sources "$dir/source" libabsl-dev libgrpc++-dev
  local flags=(-G Ninja --log-level=ERROR -Wno-dev -DBUILD_SHARED_LIBS=ON -DCMAKE_CXX_STANDARD=17
    "-DCMAKE_LIBRARY_OUTPUT_DIRECTORY=$dir/lib" -DCMAKE_SKIP_RPATH=ON
    -DCMAKE_{C,CXX}_COMPILER_LAUNCHER=ccache -DCMAKE_{C,CXX}_FLAGS="-fsanitize=thread -g1 -w")
  cmake -S "$dir"/source/abseil-*/ -B "$dir/abseil" "${flags[@]}" -DBUILD_TESTING=OFF
  ninja -C "$dir/abseil" -j "$JOBS"
  cmake -S "$dir"/source/grpc-*/ -B "$dir/grpc" "${flags[@]}" \
    -DgRPC_{ABSL,CARES,PROTOBUF,RE2,SSL,ZLIB}_PROVIDER=package -DgRPC_BUILD_TESTS=OFF
  ninja -C "$dir/grpc" -j "$JOBS" grpc++
  touch "$dir/complete"
}

kinds=(address thread)
if [[ ${1:-} =~ ^(address|thread)$ ]]; then
  kinds=("$1")
  shift
fi
install_list test

for kind in "${kinds[@]}"; do
  dir=$(realpath -m "$BUILD_DIR-$kind")
  if [[ $kind == address ]]; then
    configure "$dir" -DRIGCAL_SANITIZE=address,undefined
    ninja -C "$dir" -j "$JOBS"
    UBSAN_OPTIONS=print_stacktrace=1 \
      ctest --test-dir "$dir" -j "$JOBS" --output-on-failure --no-tests=error "$@"
  else
    build_instrumented_libraries "$dir/libraries"
    configure "$dir" -DRIGCAL_SANITIZE=thread \
      "-DCMAKE_EXE_LINKER_FLAGS=-fuse-ld=mold -Wl,--disable-new-dtags,-rpath,$dir/libraries/lib"
    ninja -C "$dir" -j "$JOBS"
    # The other tests run on one thread.
    threaded='^(client|server)_test$|^python$'
    # GCC 12's runtime fails on kernels that randomize addresses widely, and
    # cannot see the barriers of the OpenMP that Ceres's solver uses.
    TSAN_OPTIONS="halt_on_error=1 suppressions='$PWD/deploy/dev/thread-suppressions.txt'" \
      OMP_THREAD_LIMIT=1 setarch -R \
      ctest --test-dir "$dir" -j "$JOBS" --output-on-failure --no-tests=error -L "$threaded" "$@"
  fi
done
