#!/usr/bin/env bash
# Runs the named groups of tests, each whatever the others do, and ends with one summary.
#
#   unit         every package that needs no API server and no tool, and a few hundred simulated schedules
#   controllers  the packages outside test/ that need an API server, and one session's life through the built programs
#   e2e          the other packages in test/, 2,000 more schedules, and the deliberate bugs that the simulation must catch
#
# RACE=1 turns on the race detector.
set -uo pipefail
cd "$(dirname "$0")/.." || exit
log=$(mktemp) || exit
trap 'hack/stop-descendants.sh $$; rm -f "$log"' EXIT
summary="" status=0

# run NAME ARGUMENTS... runs go test. Lint runs vet's checks, which here would analyse every library again.
run() {
  local start=$SECONDS result=passed
  # Collecting less garbage makes the compiler faster. The tests themselves get the default back.
  GOGC=400 hack/progress.sh "compiling $1" go list -e -test -export ${race:+"$race"} "${packages[@]}" >/dev/null
  hack/progress.sh "testing $1" go test -vet=off ${race:+"$race"} "${packages[@]}" "${@:2}" | tee "$log" || result=FAILED status=1
  summary+=$(printf '\n%s  %s, in %d s' "$result" "$1" $((SECONDS - start)))
  [ "$result" = passed ] || summary+=$'\n'$(hack/failed-tests.sh <"$log" | sed 's/^/          /')
}

# With -e, a package that does not compile fails in its group.
listed=$(go list -e -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}} {{.TestImports}} {{.XTestImports}}{{end}}' ./...) || exit
module=$(go list -m) || exit

# select_packages GROUP sets packages. A package needs an API server if its tests import test/stack.
select_packages() {
  local package imports group
  packages=()
  while read -r package imports; do
    package=.${package#"$module"}
    case "$package $imports" in
      "./test/simulation "*) group=simulation ;;
      "./test/life "*) group=controllers ;;
      "./test/tools "* | ./test/*test/stack*) group=e2e ;;
      *test/stack*) group=controllers ;;
      *) group=unit ;;
    esac
    [ "$group" != "$1" ] || packages+=("$package")
  done <<<"$listed"
  # The simulation runs one goroutine at a time, so the race detector would only slow it.
  if [[ ${RACE:-} == 1 && $1 != simulation ]]; then
    export CGO_ENABLED=1 race=-race
  else
    export CGO_ENABLED=0 race=
  fi
}

# Go's test cache cannot see the programs and manifests that a suite's child processes read, hence -count 1.
for group in "$@"; do
  select_packages "$group"
  case $group in
    unit)
      # The simulation takes longest, so it starts first.
      [ -n "$race" ] || packages=(./test/simulation "${packages[@]}")
      run "the packages" -short -timeout 30m
      [ -z "$race" ] || { select_packages simulation && run "the simulation" -short; }
      ;;
    controllers) run "the controllers" -count 1 -timeout 30m -p 3 ;;
    e2e)
      # These suites run on real leases and timeouts, which another package starting its API servers could make them miss.
      # They mostly wait, so many tests of one package run at once. Ginkgo, above, refuses -parallel.
      run "the programs" -count 1 -timeout 30m -p 1 -parallel 16
      select_packages simulation
      run "the simulation" -args -seed 301 -schedules 2000
      ;;
    *) echo "usage: test.sh unit|controllers|e2e..." >&2 && exit 2 ;;
  esac
done

echo "$summary"
exit "$status"
