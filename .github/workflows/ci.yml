name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      # A kernel's file is named after all that it depends on, so one from any commit is safe.
      - uses: actions/cache@v4
        with:
          path: |
            agents/**/*.nb[ic]
            lookahead_gym/**/*.nb[ic]
            !lookahead_gym/agents/**
          key: kernels-${{ matrix.python }}-${{ github.sha }}
          restore-keys: kernels-${{ matrix.python }}-
      - run: bash .ci/run
