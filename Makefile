# Every target builds its own virtual environment first. Choose the interpreter with PYTHON=.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest
TESTS ?= -n 2 --dist loadfile

.PHONY: demo test test-slow test-slurm test-exhaustive test-oldest lint docs bench bench-scale paper dist

demo: $(VENV)/.installed
	$(BIN)/sweeps run configs/quickstart.toml --store results/quickstart.zarr --predicted

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n 2 --dist loadfile

test-slow: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n 2 -m slow

test-slurm: $(VENV)/.installed-test
	bash tests/slurm/run.sh $(abspath $(BIN))/python

test-exhaustive: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n 2 -m exhaustive

# In an environment of its own. The oldest NumPy and numba have wheels for Python 3.11 to 3.13.
test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/python -m pytest $(TESTS)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site
	cp build/site/README.html build/site/index.html
	@echo "Open build/site/index.html"

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks.kernel_speed
	$(BIN)/python -m benchmarks.observed_speed
	$(BIN)/python -m benchmarks.linear_speed
	$(BIN)/python -m benchmarks.sweep_efficiency
	$(BIN)/python -m benchmarks.prediction_speed

bench-scale: $(VENV)/.installed
	$(BIN)/python -m benchmarks.scale

paper: $(VENV)/.installed
	$(BIN)/python -m paper

dist: $(VENV)/.installed-dist
	$(BIN)/python -m build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.installed

$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	grep -Eo '"[A-Za-z0-9_-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > $(OLDEST)/oldest.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/oldest.txt --editable '.[test]'
	touch $@
