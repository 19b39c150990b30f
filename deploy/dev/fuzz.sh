# shellcheck shell=bash
# Fuzzes the file parsers side by side: [SECONDS [TARGET...]], by default 600.
seconds=${1:-600}
dir=$BUILD_DIR-fuzz
install_packages clang libclang-rt-dev
configure "$dir" -DCMAKE_C_COMPILER=clang -DCMAKE_CXX_COMPILER=clang++ -DRIGCAL_FUZZ=ON
ninja -C "$dir" -j "$JOBS" rigcal_fuzzer
fuzzer=$dir/test_bin/rigcal_fuzzer

targets=("${@:2}")
((${#targets[@]})) || mapfile -t targets < <("$fuzzer")
runs=()
for target in "${targets[@]}"; do
  mkdir -p "$dir/corpus/$target"
  # 128 MiB is the window that a zstd frame may ask for.
  RIGCAL_FUZZ_TARGET=$target "$fuzzer" -max_total_time="$seconds" -max_len=8192 \
    -timeout=60 -malloc_limit_mb=160 -rss_limit_mb=1500 -print_final_stats=1 \
    -print_funcs=0 -artifact_prefix="$dir/$target-" \
    "$dir/corpus/$target" 2>"$dir/$target.log" &
  runs+=($!)
done

failed=0
for i in "${!targets[@]}"; do
  log=$dir/${targets[i]}.log
  result=clean
  wait "${runs[i]}" || result="FAILED, see $log" failed=1
  printf '%-11s %9s executions  %s\n' "${targets[i]}" \
    "$(sed -n 's/^stat::number_of_executed_units: *//p' "$log")" "$result"
done
exit "$failed"
