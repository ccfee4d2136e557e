# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
# The newest versions, as users get them.
VENV ?= .venv
# The `dev` extra, in which aeon and geomstats' TangentPCA hold some versions back.
DEV := $(VENV)-dev
# The oldest versions that setup.cfg allows.
LOWEST := $(VENV)-lowest

BIN := $(VENV)/bin
PYTEST := -m pytest -q -rfEs
PARALLEL := -n 2 --dist worksteal
# Once, so that the tests' workers find the kernels in the cache.
COMPILE := -c "import geomstats_mvn; geomstats_mvn.compile_kernels()"
HAS_TORCH := -c "import importlib.util, sys; sys.exit(not importlib.util.find_spec('torch'))"

.PHONY: demo test test-autograd test-pytorch test-dev test-lowest sweep coverage lint
.PHONY: examples comparisons paper bench docs clean

demo: $(VENV)/.demo
	$(BIN)/python examples/demo.py

test: $(VENV)/.test
	$(BIN)/python $(COMPILE)
	$(BIN)/python $(PYTEST) $(PARALLEL) -m "not sweep"
	$(MAKE) --no-print-directory -j 2 test-autograd test-pytorch

test-autograd: $(VENV)/.test
	GEOMSTATS_BACKEND=autograd $(BIN)/python $(PYTEST) tests/autodiff

test-pytorch: $(VENV)/.test
	@if $(BIN)/python $(HAS_TORCH); then \
		GEOMSTATS_BACKEND=pytorch $(BIN)/python $(PYTEST) tests/autodiff; \
	else echo "PyTorch is not installed, so its backend was not tested."; fi

test-dev: $(DEV)/.dev
	$(DEV)/bin/python $(COMPILE)
	$(DEV)/bin/python $(PYTEST) $(PARALLEL) -m dev_extra --no-skips

test-lowest: $(LOWEST)/.test
	$(MAKE) --no-print-directory test VENV=$(LOWEST)

sweep: $(VENV)/.test
	$(BIN)/python $(COMPILE)
	$(BIN)/python $(PYTEST) $(PARALLEL) -m sweep

coverage: export GEOMSTATS_MVN_COMPILED := 0
coverage: ON_NUMPY := -m "not sweep" -k "not compiled" --cov --cov-report=
coverage: $(VENV)/.test
	$(BIN)/python $(PYTEST) $(PARALLEL) $(ON_NUMPY)
	GEOMSTATS_BACKEND=autograd $(BIN)/python $(PYTEST) $(ON_NUMPY) --cov-append tests/autodiff
	@if $(BIN)/python $(HAS_TORCH); then \
		GEOMSTATS_BACKEND=pytorch $(BIN)/python $(PYTEST) $(ON_NUMPY) --cov-append tests/autodiff; \
	else echo "PyTorch is not installed, so the code that needs it shows as unreached."; fi
	$(BIN)/python -m coverage report

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

examples: $(DEV)/.dev
	$(DEV)/bin/python -m examples.annealed_sampling
	$(DEV)/bin/python -m examples.japanese_vowels
	$(DEV)/bin/python -m examples.grunfeld
	@if $(DEV)/bin/python $(HAS_TORCH); then $(DEV)/bin/python -m examples.forecasting; \
	else echo "PyTorch is not installed in $(DEV), so the forecasting example was not run."; fi

comparisons: $(DEV)/.comparisons
	$(DEV)/bin/python -m examples.indian_pines
	$(DEV)/bin/python -m examples.supervised_features

paper: $(VENV)/.demo
	$(BIN)/python -m examples.paper

bench: BENCH := PYTHONPATH=$(VENV)/aeon $(BIN)/python -m
bench: $(VENV)/.test $(VENV)/aeon
	$(BENCH) benchmarks.speed
	$(BENCH) benchmarks.motion
	$(BENCH) benchmarks.estimators
	$(BENCH) benchmarks.means
	$(BENCH) benchmarks.geomstats_estimators
	$(BENCH) benchmarks.waits
	$(BENCH) benchmarks.scale
	$(BENCH) benchmarks.diagonal
	$(BENCH) benchmarks.crossovers
	$(BENCH) benchmarks.accuracy
	$(BENCH) benchmarks.census
	$(BENCH) benchmarks.proof
	$(BENCH) benchmarks.derivatives
	@if $(BIN)/python $(HAS_TORCH); then $(BENCH) benchmarks.loss; \
	else echo "PyTorch is not installed, so the loss was not timed."; fi

docs: $(VENV)/.tools
	$(BIN)/python -m sphinx -q -W --keep-going docs build/docs

clean:
	rm -rf $(VENV) $(DEV) $(LOWEST) build dist output .coverage

$(BIN)/python $(DEV)/bin/python $(LOWEST)/bin/python:
	$(PYTHON) -m venv $(@:/bin/python=)

$(VENV)/.demo: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[fast]"
	touch $@

$(VENV)/.test: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test]"
	touch $@

$(VENV)/.tools: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,lint,docs]"
	touch $@ $(VENV)/.test $(VENV)/.demo

# The benchmarks read aeon's data, but must time the newest versions. So aeon goes in a folder
# of its own, without its caps, and with only what it needs to read that data.
$(VENV)/aeon: | $(BIN)/python
	$(BIN)/python -m pip install -q --no-deps --target $@ aeon deprecated wrapt typing-extensions

$(DEV)/.dev: setup.cfg | $(DEV)/bin/python
	$(DEV)/bin/python -m pip install -q -e ".[dev]"
	touch $@

$(DEV)/.comparisons: setup.cfg | $(DEV)/bin/python
	$(DEV)/bin/python -m pip install -q -e ".[comparisons]"
	touch $@

# Each "name>=version" in setup.cfg becomes the constraint "name==version".
$(LOWEST)/.test: setup.cfg | $(LOWEST)/bin/python
	sed -nE 's/^ +([a-z-]+)(\[.*\])?>=([0-9.]+).*/\1==\3/p' setup.cfg >$(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install -q -c $(LOWEST)/constraints.txt -e ".[test,examples]"
	touch $@
