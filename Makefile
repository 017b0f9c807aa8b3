# Each target makes the environment that it needs in .venv. `make demo MUSIC=~/Music` tries your own music.
PYTHON ?= python3
COLAB_PYTHON ?= python3.13
BIN := .venv/bin
NOTEBOOKS := $(patsubst colab/%.ipynb,%,$(wildcard colab/*.ipynb))
EXECUTED := $(NOTEBOOKS:%=build/notebooks/%.ipynb)

.PHONY: demo test test-slow test-ray test-accelerator test-browser test-wheels test-wine notebooks colab commands docs example-whisper lint install

demo: install
	@$(BIN)/afp demo $${MUSIC:+"$$MUSIC"}

# The tests' processes fill the cores, and NumPy's idle threads would spin on them.
test test-slow test-ray notebooks colab: export OPENBLAS_NUM_THREADS = 1
# Most tests compile a function to run it a few times, so XLA is told to optimise less. The other targets do not.
test test-slow test-ray: export XLA_FLAGS += --xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true

test: .venv/.dev
	$(BIN)/pytest -q --numprocesses=3 --dist=loadfile -m "not slow and not notebook and not browser and not ray"

# These go in the order of the files, so that the long tests of tests/cluster start first. Many wait for the disk.
# The deadlock is of Colab's jaxlib, so `make colab` tests for it.
test-slow: .venv/.dev
	$(BIN)/pytest -q --numprocesses=4 --dist=loadfile --no-loadscope-reorder -m slow \
	  --ignore=tests/cluster/test_deadlock.py

test-ray: .venv/.dev
	tests/cluster/loopback_only $(BIN)/pytest -q -m ray tests/cluster/test_ray.py

# Install the extra `cuda` into .venv first.
test-accelerator: install
	$(BIN)/python -m benchmarks.speed.accelerator

# These need Chromium, Firefox and their drivers on the path.
test-browser: .venv/.dev
	$(BIN)/pytest -q --numprocesses=2 -m browser tests/serve

# Installing on a laptop must need no compiler. The oldest macOS that counts is 14.
test-wheels: .venv/.dev
	for platform in x86_64-pc-windows-msvc aarch64-apple-darwin; do for python in 3.11 3.13; do \
	  MACOSX_DEPLOYMENT_TARGET=14.0 $(BIN)/uv pip compile --quiet --system-certs --only-binary :all: --extra serve \
	    --python-platform $$platform --python-version $$python pyproject.toml >/dev/null || exit; \
	done; done

test-wine: .venv/.dev
	.ci/wine

notebooks: .venv/.dev
	$(BIN)/pytest -q --numprocesses=4 -m notebook tests/test_notebooks.py

# The notebooks on the versions of Colab's image. The first installs the last commit, with its own cell.
colab: export COLAB_ENVIRONMENT = $(CURDIR)/.colab
colab: .venv/.dev .colab/.untouched
	rm .colab/.untouched
	$(BIN)/pytest -q -m notebook tests/test_notebooks.py -k 1_identify
	$(BIN)/pytest -q --numprocesses=3 -m notebook tests/test_notebooks.py -k "not 1_identify"
	$(BIN)/pytest -q --numprocesses=2 tests/cluster/test_deadlock.py
	for kept in $$(grep -E "^(jax|numpy)" colab/image.txt); do .colab/bin/pip freeze | grep -Fx $$kept || exit; done

.colab/.untouched: colab/image.txt
	$(COLAB_PYTHON) -m venv --clear .colab
	.colab/bin/pip install --quiet --disable-pip-version-check --no-compile --requirement colab/image.txt
	.colab/bin/python -m ipykernel install --sys-prefix --name=colab
	@touch $@

commands: install
	$(BIN)/python docs/commands.py

# The site is in build/docs, and starts at docs/index.html. A broken link fails the build.
docs: .venv/.dev $(EXECUTED)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/docs

# The site shows the notebooks as their tests last ran them. `make notebooks` and `make colab` renew all of them.
build/notebooks/%.ipynb: colab/%.ipynb | .venv/.dev
	$(BIN)/pytest -q -m notebook tests/test_notebooks.py -k $*

# Whisper's encoder against our default model on the folder MUSIC. PyTorch gets an environment of its own.
example-whisper: .whisper/.ready
	PATH="$(CURDIR)/.whisper/bin:$$PATH" examples/whisper/compare.sh build/whisper "$$MUSIC"

.whisper/.ready: examples/whisper/requirements.txt pyproject.toml
	$(PYTHON) -m venv .whisper
	.whisper/bin/pip install --quiet --disable-pip-version-check --requirement $< --editable .
	@touch $@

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
