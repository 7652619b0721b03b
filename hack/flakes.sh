#!/usr/bin/env bash
# Runs the tests many times in shuffled order on busy cores, and prints each failing test with its count.
#
#   RUNS         how often, for a package that needs no API server (200)
#   SERVER_RUNS  how often, for the others (5)
#   LOAD         how many busy loops run beside them (one for each core)
#
# The arguments are packages (./...), and then flags for the test binaries: ./test/e2e -test.run Logout
set -euo pipefail
cd "$(dirname "$0")/.."
cores=$(getconf _NPROCESSORS_ONLN)
patterns=()
while (($#)) && [[ $1 != -* ]]; do patterns+=("$1") && shift; done
((${#patterns[@]})) || patterns=(./...)

results=$(mktemp -d)
loops=()
# shellcheck disable=SC2317 # The trap calls it.
clean_up() {
  ((${#loops[@]} == 0)) || kill "${loops[@]}" 2>/dev/null || true
  rm -f "$results"/*/test
  # The output of failed runs stays.
  rmdir "$results"/* "$results" 2>/dev/null || true
}
trap clean_up EXIT
trap 'exit 130' INT TERM

# Each run is a process of its own, because a panic ends all the runs of a -count, and Ginkgo refuses that flag.
# shellcheck disable=SC2016 # For the shell that xargs starts.
run_once='log=$1/$0.log; "$1/test" "${@:2}" >"$log" 2>&1 && rm "$log"; true'

# repeat PACKAGE FOLDER IMPORTS FLAGS...
repeat() {
  local out=$results/${1//\//_} runs=${RUNS:-200} at_once=$((cores * 3)) order=(-test.parallel 16) start=$SECONDS failed
  if [[ $3 == *test/stack* ]]; then runs=${SERVER_RUNS:-5} at_once=1; fi
  if [[ $3 == *onsi/ginkgo* ]]; then order=(-ginkgo.randomize-all); fi
  ((runs > 0)) || return 0
  mkdir "$out"
  # The race detector makes a parser's tests eight times slower, and finds nothing where no goroutine starts.
  if [[ $3 == *test/stack* || $3 == *test/leaks* ]]; then
    CGO_ENABLED=1 go test -vet=off -race -c -o "$out/test" "$1"
  else
    go test -vet=off -c -o "$out/test" "$1"
  fi
  (cd "$2" && seq "$runs" | xargs -P "$at_once" -I {} bash -c "$run_once" {} "$out" -test.shuffle on -test.timeout 30m "${order[@]}" "${@:4}")
  rm "$out/test"
  failed=$(find "$out" -name '*.log' | wc -l)
  printf '%4d of %d runs failed, in %d s: %s\n' "$failed" "$runs" $((SECONDS - start)) "$1"
  ((failed > 0)) || return 0
  found+=$'\n'$1$'\n'$(for log in "$out"/*.log; do
    { hack/failed-tests.sh <"$log" | grep . || echo "no test is named"; } | sort -u
  done | sort | uniq -c | sort -rn)
}

packages=$(go list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}|{{.Dir}}|{{.TestImports}} {{.XTestImports}}{{end}}' "${patterns[@]}")
[ -n "$packages" ] || { echo "There are no tests in ${patterns[*]}." >&2 && exit 1; }
for ((i = 0; i < ${LOAD:-$cores}; i++)); do
  # It also ends if this script is killed.
  while kill -0 $$ 2>/dev/null; do :; done >/dev/null 2>&1 &
  loops+=($!)
done

found=""
while IFS='|' read -r -u 3 package folder imports; do
  repeat "$package" "$folder" "$imports" "$@"
done 3<<<"$packages"

[ -n "$found" ] || { echo "No test failed." && exit; }
echo "$found"$'\n\n'"The output of each failed run, with its seed, is in $results."
exit 1
