# Each target makes the environment that it needs in .venv. `make demo MUSIC=~/Music` tries your own music.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow notebooks lint install

demo: install
	@$(BIN)/afp demo $${MUSIC:+"$$MUSIC"}

test: .venv/.dev
	$(BIN)/pytest -q --numprocesses=3 --dist=loadfile -m "not slow and not notebook"

# In the order of the files, so that the long tests of tests/cluster start first.
test-slow: .venv/.dev
	$(BIN)/pytest -q --numprocesses=3 --dist=loadfile --no-loadscope-reorder -m slow

notebooks: .venv/.dev
	$(BIN)/pytest -q --numprocesses=4 -m notebook tests/test_notebooks.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

install: .venv/.core

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "afp-jax needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/.core
