#!/usr/bin/env bash
# Builds the Dockerfile with buildah and pulls no image: this machine's Go and its caches stand in for the builder.
# The arguments go to buildah build.
set -euo pipefail
cd "$(dirname "$0")/.."
command -v buildah >/dev/null || {
  echo "buildah is missing: install it, or build with Docker by make image." >&2
  exit 1
}

goroot=$(go env GOROOT) modules=$(go env GOMODCACHE) cache=$(go env GOCACHE)
root=$(mktemp -d)
builder=localhost/authsession-builder:$$
container=$(buildah from scratch)
trap 'buildah rm "$container" >/dev/null; buildah rmi "$builder" >/dev/null; rm -rf "$root"' EXIT

# shellcheck disable=SC2046 # One word for each library.
cp --parents --dereference /bin/sh $(ldd /bin/sh | grep -o '/[^ ]*') /etc/ssl/certs/ca-certificates.crt "$root"
mkdir -m 1777 "$root/tmp"
buildah copy --quiet "$container" "$root" /
# The build cache knows packages by their paths, so Go and the modules keep theirs.
buildah config --env "PATH=$goroot/bin:/bin" --env "GOMODCACHE=$modules" --env GOCACHE=/cache --env GOPROXY=off "$container"
buildah commit --quiet "$container" "$builder" >/dev/null

buildah build --pull-never --build-arg "BUILDER=$builder" \
  --volume "$goroot:$goroot:ro" --volume "$modules:$modules:ro" --volume "$cache:/cache" "$@" .
