# Every target sets up what it needs in $(VENV). To choose the interpreter: make PYTHON=python3.13 test
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The workers already fill the cores, so threads in linear algebra would only get in each other's way.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo view test test-slow lint experiments images benchmarks

demo: $(VENV)/.has-test
	$(BIN)/abmepi compare congo-seird

view: $(VENV)/.has-viz
	$(BIN)/abmepi view

test: $(VENV)/.has-test
	$(BIN)/python -m tests.compile_kernels
	$(PYTEST) -rs -m "not slow"

test-slow: $(VENV)/.has-test
	$(BIN)/python -m tests.compile_kernels --all
	$(PYTEST) -m slow

lint: $(VENV)/.has-test $(VENV)/.has-browser $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

experiments: $(VENV)/.has-test
	set -e; for script in experiments/[a-z]*.py; do $(BIN)/python $$script; done

images: experiments $(VENV)/.has-bench
	$(BIN)/python benchmarks/population.py
	$(BIN)/python docs/collect_images.py

benchmarks: $(VENV)/.has-bench
	set -e; for script in benchmarks/[a-z]*.py; do $(BIN)/python $$script; done

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "abmepi needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml.
$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[$*]"
	@touch $@
