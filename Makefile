PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST := OPENBLAS_NUM_THREADS=1 PYTHONUTF8=1 $(BIN)/pytest -q -n auto --maxprocesses 4
EXAMPLES := src/fracbarrier/_examples/equity

.PHONY: demo test test-slow check bench audit release-check docs site

demo: $(VENV)/.installed
	$(BIN)/fracbarrier price $(EXAMPLES)/book.csv --market $(EXAMPLES)/market.toml

test: $(VENV)/.developing
	$(BIN)/fracbarrier warm-up  # once, and not in each of pytest's processes
	$(PYTEST) -m 'not slow'

test-slow: $(VENV)/.developing
	$(PYTEST) -m slow

check: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.developing
	$(BIN)/python benchmarks/run.py

audit: $(VENV)/.developing
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tools/audit.py

release-check: $(VENV)/.developing
	$(BIN)/python tools/check_install.py

docs: $(VENV)/.developing
	$(BIN)/python tools/make_docs.py

site: $(VENV)/.developing
	$(BIN)/mkdocs build --strict --quiet

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.developing: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/.installed
