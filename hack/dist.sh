#!/usr/bin/env bash
# Writes a release into dist/: install.yaml, the chart, the plugin's archives and their checksums.
set -euo pipefail
cd "$(dirname "$0")/.."
: "${VERSION:?run make dist}" "${IMAGE:?run make dist}" "${PLATFORMS:?run make dist}" "${GO_LDFLAGS:?run make dist}"

fail() {
  echo "$1" >&2
  exit 1
}

[[ $IMAGE =~ ^([A-Za-z0-9._:/-]+):([A-Za-z0-9._-]+(@sha256:[0-9a-f]+)?)$ ]] ||
  fail "IMAGE=$IMAGE is not a name with a tag: write it as registry.example.com/authsession:v1.0.0"
repository=${BASH_REMATCH[1]} tag=${BASH_REMATCH[2]}
[[ $PLATFORMS != *windows* ]] || command -v zip >/dev/null || fail "The Windows archive needs zip: install it, or leave Windows out of PLATFORMS."

kubectl=${KUBEBUILDER_ASSETS:-$(hack/build-tool.sh controlplane)}/kubectl
helm=$(hack/build-tool.sh helm)/helm
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
out=$work/dist
mkdir "$out"

cp -R config charts/authsession "$work"
cat >>"$work/config/default/kustomization.yaml" <<EOF
images:
  - {name: authsession, newName: "$repository", newTag: "$tag"}
EOF
"$kubectl" kustomize "$work/config/default" >"$out/install.yaml"

sed -e "s|^  repository: .*|  repository: \"$repository\"|" -e "s|^  tag: .*|  tag: \"$tag\"|" \
  charts/authsession/values.yaml >"$work/authsession/values.yaml"
versions=(--app-version "$VERSION")
# A chart's version must be semantic, so a build with no tag keeps the one in Chart.yaml.
if [[ $VERSION =~ ^v?[0-9]+\.[0-9]+\.[0-9]+(-.+)?$ ]]; then versions+=(--version "${VERSION#v}"); fi
"$helm" package "$work/authsession" --destination "$out" "${versions[@]}" >/dev/null

for platform in $PLATFORMS; do
  os=${platform%/*} arch=${platform#*/}
  echo "Building the plugin for $platform." >&2
  folder=$work/$os-$arch archive=$out/kubectl-authsession_${VERSION}_${os}_$arch
  CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -trimpath -ldflags "$GO_LDFLAGS" -o "$folder/" ./cmd/kubectl-authsession
  cp LICENSE "$folder"
  if [ "$os" = windows ]; then
    zip -qj "$archive.zip" "$folder"/*
  else
    (cd "$folder" && tar -czf "$archive.tar.gz" -- *)
  fi
done

checksum=(sha256sum)
command -v sha256sum >/dev/null || checksum=(shasum -a 256)
(cd "$out" && "${checksum[@]}" -- * >"$work/checksums.txt")
mv "$work/checksums.txt" "$out"
rm -rf dist
mv "$out" dist
ls dist
