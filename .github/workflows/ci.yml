name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        python: ["3.10", "3.11", "3.12", "3.13", "3.14"]
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: pyproject.toml
      - run: .ci/run
        env:
          # PyPI's torch brings gigabytes of CUDA. pip prefers this index's "+cpu" of the same version.
          PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu

  test:
    name: ${{ matrix.name }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: lower bounds, os: ubuntu-latest, python: "3.10", oldest: true }
          - { name: macOS, os: macos-latest, python: "3.14" }
          - { name: Windows, os: windows-latest, python: "3.14" }
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - name: Pin each requirement to its lower bound
        if: matrix.oldest
        run: grep -oE '[A-Za-z0-9_-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/' | tee pins.txt
      - run: python -m pip install -e ".[dev,vtk,itk]" ${{ matrix.oldest && '--constraint pins.txt' || '' }}
      - run: python -m pytest -q
