PYTHON ?= python3
VENV ?= .venv
WORKERS ?= auto
BIN := $(VENV)/bin

.PHONY: demo test test-all margins lint docs package benchmark

demo: $(VENV)/.user ## Map and audit 700 blood cells; write an .h5ad, a figure and a report
	$(BIN)/python examples/demo.py demo-output

# A process per core. So BLAS gets one thread, and idle OpenMP threads sleep instead of spinning.
PYTEST := OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n $(WORKERS) --dist worksteal

test: $(VENV)/.test ## Twins, properties and behaviour, without the longer tests
	$(PYTEST) -m 'not extended and not slow'

test-all: $(VENV)/.test
	$(PYTEST) $(TESTS)

margins: $(VENV)/.test ## List the tests' bounds that other seeds, cell orders or last bits could cross
	rm -rf tests/__pycache__ .margins
	for shake in 0 1 2 3 4 5 6 7 8 9; do \
	  SHAKE=$$shake MARGINS=.margins PYTHONPATH=tests PYTHONDONTWRITEBYTECODE=1 $(PYTEST) -q --tb=no \
	    -p margins -o enable_assertion_pass_hook=true $(TESTS) | tail -1; \
	done
	$(BIN)/python tests/margins.py .margins

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev ## Build the manual, with its plots, into docs/_build/html
	rm -rf docs/_build docs/generated
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/sphinx-build -W --keep-going -q docs docs/_build/html

package: $(VENV)/.dev ## Install a wheel, and the last commit, and run each outside the checkout
	bash .ci/package $(abspath $(BIN))/python

benchmark: $(VENV)/.benchmark ## Remake the tables of docs/benchmarks.md
	# SnapATAC2 is a peer. Its `spectral` runs without its dependency macs3, which is slow to build.
	$(BIN)/python -m pip install --quiet --no-deps snapatac2
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.user: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[report]'
	touch $@

$(VENV)/.test $(VENV)/.dev $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
