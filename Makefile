PYTHON ?= $(shell command -v python3.11 || command -v python3)
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-cluster test-rest test-cuts test-format-2 kernels lint install install-test

demo: $(VENV)/.installed
	$(BIN)/distsolve solve configs/river-towns --out out/demo
	$(BIN)/distsolve verify configs/river-towns out/demo

# In parts, which `make -j2 test` runs side by side: the cluster's tests mostly wait for Ray.
CUTS_TESTS := tests/solver
FORMAT_2_TESTS := tests/coupled tests/projects tests/numerics

test: test-cluster test-rest test-cuts test-format-2

test-cluster: kernels
	$(BIN)/python -m pytest tests/cluster

test-rest: kernels
	$(BIN)/python -m pytest $(addprefix --ignore=,tests/cluster $(CUTS_TESTS) $(FORMAT_2_TESTS))

test-cuts: kernels
	$(BIN)/python -m pytest $(CUTS_TESTS)

test-format-2: kernels
	$(BIN)/python -m pytest $(FORMAT_2_TESTS)

# A first solve compiles its method's kernels, once for all parts.
kernels: $(VENV)/.installed-test
	$(BIN)/distsolve solve configs/river-towns --quiet >/dev/null
	$(BIN)/distsolve solve tests/stored/format-2-projects-and-curves/problem --quiet >/dev/null

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

install: $(VENV)/.installed

install-test: $(VENV)/.installed-test

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check $(PIP_FLAGS) --editable .
	touch $@

$(VENV)/.installed-test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check $(PIP_FLAGS) --editable '.[test]'
	touch $@ $(VENV)/.installed
