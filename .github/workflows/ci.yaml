name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  check:
    name: ${{ matrix.name }}
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        include:
          - name: test
            run: .ci/run
          - name: release
            run: make image test-image test-dist
    steps:
      - uses: actions/checkout@v5
        with:
          # git describe needs the tags.
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version: "1.26"
          # Both jobs would write one key, and they compile for different platforms.
          cache: false
      - uses: actions/setup-node@v5
        with:
          node-version: 20
      - uses: actions/cache@v4
        with:
          path: |
            ~/.cache/authsession
            ~/.cache/go-build
            ~/go/pkg/mod
          key: ${{ matrix.name }}-${{ hashFiles('go.sum', 'hack/tools/*/go.mod', 'hack/tools/*/package-lock.json') }}
          restore-keys: ${{ matrix.name }}-
      - run: ${{ matrix.run }}
      - if: matrix.name == 'release'
        uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist
