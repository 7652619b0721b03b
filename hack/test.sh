#!/usr/bin/env bash
# Runs every group of make test, whatever the others do, and ends with one summary.
set -uo pipefail
cd "$(dirname "$0")/.." || exit
trap 'exit 130' INT TERM
log=$(mktemp) || exit
trap 'rm -f "$log"' EXIT
summary="" status=0

# group NAME ARGUMENTS... runs go test. Lint runs vet's checks, which here would analyse every library again.
group() {
  local start=$SECONDS result=passed
  hack/progress.sh "testing $1" go test -vet=off "${@:2}" | tee "$log" || result=FAILED status=1
  summary+=$(printf '\n%s  %s, in %d s' "$result" "$1" $((SECONDS - start)))
  [ "$result" = passed ] || summary+=$'\n'$(hack/failed-tests.sh <"$log" | sed 's/^/          /')
}

# With -e, a package that does not compile fails in its group.
listed=$(go list -e ./...) || exit
packages=$(grep -v /test/ <<<"$listed")
programs=$(grep /test/ <<<"$listed" | grep -v /test/simulation)

# The simulation runs one goroutine at a time, so the race detector would only slow it.
group "the simulation" ./test/simulation
export CGO_ENABLED=1
# Go's test cache cannot see the programs and manifests that a suite's child processes read, hence -count 1.
# shellcheck disable=SC2086 # Lists of packages.
{
  group "the packages" -race -count 1 -timeout 30m -p 1 $packages
  # Ginkgo, which the group above uses, refuses -parallel.
  group "the programs" -race -count 1 -timeout 30m -p 1 -parallel 16 $programs
}

echo "$summary"
exit "$status"
