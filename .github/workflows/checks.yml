name: checks

on:
  push:
    branches: [main]
  pull_request:
  # A new release of a dependency can break the tests with no change here.
  schedule:
    - cron: "17 4 * * 1"

permissions:
  contents: read

jobs:
  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint

  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install -e ".[test]"
      # On Linux pip would bring a CUDA build of several gigabytes. .ci/run tests PyTorch there.
      - if: runner.os != 'Linux'
        run: python -m pip install -e ".[pytorch]" gpytorch
      - run: python -c "import geomstats_mvn; assert geomstats_mvn.compile_kernels()"
      - run: python -m pytest -q -rfEs -n auto --dist worksteal -m "not sweep"
      - run: python -m pytest -q tests/autodiff
        env:
          GEOMSTATS_BACKEND: autograd
      - if: runner.os != 'Linux'
        run: python -m pytest -q tests/autodiff
        env:
          GEOMSTATS_BACKEND: pytorch
