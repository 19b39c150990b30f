# shellcheck shell=bash
# Runs the formatters' checks, linters and type checks, on all or given paths.
install_list lint
configure "$BUILD_DIR"

# check 'COMMAND' REGEX: runs the command on the files whose names match.
check() {
  local command matching
  read -ra command <<<"$1"
  mapfile -t matching < <(grep -E "$2" <<<"$files" | grep -Ev "${3:-^$}")
  ((${#matching[@]} == 0)) || "${command[@]}" "${matching[@]}"
}

files=$(git ls-files --cached --others --exclude-standard -- "$@")
check 'clang-format --dry-run --Werror' '\.(h|cc|proto)$'
check 'shellcheck -x' '\.sh$|^dev$|^\.ci/run$'
check '/usr/bin/python3 -m flake8' '\.py$'
check "/usr/bin/python3 -m mypy --strict --ignore-missing-imports --cache-dir $BUILD_DIR/mypy" \
  '\.py$' '^tests/'
ninja -C "$BUILD_DIR" -j "$JOBS" rigcal_generated
check "/usr/bin/python3 deploy/dev/tidy.py $BUILD_DIR $JOBS" '\.cc$'
echo "lint: clean"
