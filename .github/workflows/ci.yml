# actionlint accepts this workflow (see tests/project/test_workflow.py), but it has never run.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  everything:
    name: All checks, on Linux with the real programs
    runs-on: ubuntu-latest
    timeout-minutes: 90
    env:
      PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - name: Install ImageJ, a virtual screen and the libraries of napari's window, which only root can do
        run: sudo .ci/debian
      - run: .ci/run

  tests:
    name: Tests on ${{ matrix.system }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.system }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Take PyTorch without its GPU libraries
        if: runner.os == 'Linux'
        run: python -m pip install torch --index-url https://download.pytorch.org/whl/cpu
      - name: Install as a user does
        run: python -m pip install ".[all]"
      - name: Run the demo, outside the repository
        run: embedseg-zoo demo
        working-directory: ${{ runner.temp }}
      - name: Install for the tests
        run: python -m pip install -e ".[test]"
      - run: python -m pytest
