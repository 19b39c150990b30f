# shellcheck shell=bash
# Reruns the figures in docs/benchmarks.md: all parts, or those named. See --help.
#
# A part is one of rigcal-bench's, or a script tests/benchmarks/PART.sh whose
# second line is its summary. It gets the options, and fails if a limit is missed.
build rigcal-bench >&2
program=$BUILD_DIR/test_bin/rigcal-bench
scripts=(tests/benchmarks/*.sh)

parts=()
while (($#)) && [[ $1 != -* ]]; do
  parts+=("$1")
  shift
done

if [[ ${1:-} =~ ^(-h|--help)$ ]]; then
  echo "usage: ./dev bench [PART...] [OPTION...]"
  "$program" --help
  for script in "${scripts[@]}"; do
    printf '  %-13s %s\n' "$(basename "$script" .sh)" "$(sed -n '2s/^# //p' "$script")"
  done
  exit 0
fi
((${#parts[@]})) || mapfile -t parts < <("$program" --list && basename -s .sh "${scripts[@]}")

failed=()
for part in "${parts[@]}"; do
  echo "== $part"
  script=tests/benchmarks/$part.sh
  if [[ -f $script ]]; then
    bash -euo pipefail -c 'source deploy/dev/common.sh; source "$0"' "$script" "$@" || failed+=("$part")
  else
    "$program" "$part" "$@" || failed+=("$part")
  fi
done
if ((${#failed[@]})); then
  echo "bench: failed: ${failed[*]}" >&2
  exit 1
fi
echo "bench: every limit is met"
