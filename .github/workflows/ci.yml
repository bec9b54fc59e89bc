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
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", targets: lint test-all docs package }
          - { python: "3.13", targets: "test-all TESTS='-m generation'" }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: make ${{ matrix.targets }}

  # Without make, which Windows lacks. `uv run` finds .venv/bin or .venv\Scripts.
  systems:
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    steps:
      - uses: actions/checkout@v4
      - uses: astral-sh/setup-uv@v6
      - run: uv venv --python 3.13
      - run: uv pip install --editable ".[test]"
      - run: uv run --no-project python -m pytest

  # The oldest versions that pyproject.toml allows. The tests of optional peers skip.
  minimum:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: astral-sh/setup-uv@v6
      - run: uv venv --python 3.11
      - name: Install in steps, so that nothing later can raise a version
        run: |
          uv pip install --resolution lowest-direct --editable ".[report]"
          uv pip freeze --exclude-editable > minimum.txt
          uv pip install --constraint minimum.txt --resolution lowest-direct --editable ".[dask]"
          uv pip install --constraint minimum.txt hypothesis igraph pytest
      - run: uv run --no-project python -m pytest
