# shellcheck shell=bash
# Builds rigcal and rigcal-server into build/bin, or the given targets.
(($#)) || set -- rigcal rigcal-server
build "$@"
