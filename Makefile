# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Once, so that the tests' workers find the kernels in the cache.
COMPILE := $(BIN)/python -c "import geomstats_mvn; geomstats_mvn.compile_kernels()"

.PHONY: demo test sweep lint examples comparisons paper bench docs clean

demo: $(VENV)/.demo
	$(BIN)/python examples/demo.py

test: $(VENV)/.dev
	$(COMPILE)
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not sweep"
	GEOMSTATS_BACKEND=autograd $(BIN)/python -m pytest -q tests/autodiff
	@if $(BIN)/python -c "import torch" 2>/dev/null; then \
		GEOMSTATS_BACKEND=pytorch $(BIN)/python -m pytest -q tests/autodiff; \
	else echo "PyTorch is not installed, so its backend was not tested."; fi

sweep: $(VENV)/.dev
	$(COMPILE)
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m sweep

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

examples: $(VENV)/.dev
	$(BIN)/python -m examples.annealed_sampling
	$(BIN)/python -m examples.japanese_vowels
	$(BIN)/python -m examples.grunfeld
	@if $(BIN)/python -c "import torch" 2>/dev/null; then $(BIN)/python -m examples.forecasting; \
	else echo "PyTorch is not installed, so the forecasting example was not run."; fi

comparisons: $(VENV)/.comparisons
	$(BIN)/python -m examples.indian_pines
	$(BIN)/python -m examples.supervised_features

paper: $(VENV)/.demo
	$(BIN)/python -m examples.paper

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.motion
	$(BIN)/python -m benchmarks.estimators
	GEOMSTATS_BACKEND=autograd $(BIN)/python -m benchmarks.geomstats_estimators
	$(BIN)/python -m benchmarks.waits
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.census
	@if $(BIN)/python -c "import torch" 2>/dev/null; then $(BIN)/python -m benchmarks.loss; \
	else echo "PyTorch is not installed, so the loss was not timed."; fi

docs: $(VENV)/.dev
	$(BIN)/python -m sphinx -q -W --keep-going docs build/docs

clean:
	rm -rf $(VENV) build dist output

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[fast]"
	touch $@

$(VENV)/.comparisons: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[comparisons]"
	touch $@

$(VENV)/.dev: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@
