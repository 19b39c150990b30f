# shellcheck shell=bash
# Runs the tests under sanitizers: address (with UBSan), thread, or both.
#
# Each has a build folder of its own. Further arguments go to ctest.
kinds=(address thread)
if [[ ${1:-} =~ ^(address|thread)$ ]]; then
  kinds=("$1")
  shift
fi
install_list test

for kind in "${kinds[@]}"; do
  dir=$BUILD_DIR-$kind
  if [[ $kind == address ]]; then
    configure "$dir" -DRIGCAL_SANITIZE=address,undefined
    ninja -C "$dir" -j "$JOBS"
    UBSAN_OPTIONS=print_stacktrace=1 \
      ctest --test-dir "$dir" -j "$JOBS" --output-on-failure --no-tests=error "$@"
  else
    # ThreadSanitizer cannot see the synchronization inside Debian's gRPC, and
    # would report each call. These tests drive all the server's own threads,
    # on all three stores, without gRPC and without suppressions.
    configure "$dir" -DRIGCAL_SANITIZE=thread
    ninja -C "$dir" -j "$JOBS" server_test
    # GCC 12's runtime fails on kernels that randomize addresses widely.
    TSAN_OPTIONS=halt_on_error=1 setarch -R \
      ctest --test-dir "$dir" -j "$JOBS" --output-on-failure --no-tests=error \
      -R '^Each/(Fleet|Store|DurableStore)Test|^postgres_test$' "$@"
  fi
done
