#!/usr/bin/env bash
# Reads the output of go test, and prints each failed test, Ginkgo spec, crash and package on a line.
set -euo pipefail
sed -E $'s/\033\\[[0-9;]*m//g' | sed -nE \
  -e 's/^ *--- FAIL: (.*) \([0-9.]+s\)$/\1/p' \
  -e 's/^  \[(FAIL|PANICKED!|TIMEDOUT)\] (.*)/\2/p' \
  -e '/^(panic|fatal error|cannot start the suite|goroutines outlived the tests)/p' \
  -e 's/^FAIL[[:space:]]+([^[:space:]]+)([[:space:]]+[0-9.]+s$)?/package \1/p'
