# Each target sets up what it needs in $(VENV). PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs site outputs notebooks bench reproduce clean

demo: $(VENV)/.installed
	$(BIN)/bayescens demo

test: $(VENV)/.developing
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile -q

# mypy does not follow the package-dir mapping, so it reads a copy that has the installed shape.
lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -R bayescens build/typed/ && cp -R frequentist models build/typed/bayescens/
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml bayescens

# Runs the pages' examples, holds them to what the pages show, and builds build/site.
docs: $(VENV)/.developing
	$(BIN)/python -m pytest -q tests/docs
	$(MAKE) site

# The site alone, where any warning is an error. It runs each notebook whose code has changed since
# the last time; SPHINX_OPTIONS="-D nb_execution_mode=off" shows their committed outputs instead.
site: $(VENV)/.documenting
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env \
		--conf-dir docs/site --doctree-dir build/doctrees $(SPHINX_OPTIONS) . build/site

# Rewrites everything committed that comes from running the code. PAGES=... takes those pages alone.
outputs: $(VENV)/.developing $(if $(PAGES),,notebooks)
	$(BIN)/python tests/docs/refresh.py $(PAGES)

notebooks: $(VENV)/.developing
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter nbconvert --to notebook --execute --inplace \
		--ExecutePreprocessor.record_timing=False notebooks/*.ipynb
	rm -rf build/notebook-cache

bench: $(VENV)/.developing
	$(BIN)/python -m benchmarks.speed

reproduce: $(VENV)/.developing
	$(BIN)/python -m benchmarks.reproduce
	$(BIN)/python -m benchmarks.reproduce.calibration
	$(BIN)/python -m benchmarks.reproduce.censoring
	$(BIN)/python -m benchmarks.reproduce.small_samples
	$(BIN)/python -m benchmarks.reproduce.real_tables
	$(BIN)/python -m benchmarks.reproduce.censoring
	$(BIN)/python -m benchmarks.reproduce.robust_posterior
	$(BIN)/python -m benchmarks.reproduce.whole_frames
	$(BIN)/python -m benchmarks.reproduce.misfit_warnings
	$(BIN)/python -m benchmarks.reproduce.tables

clean:
	rm -rf build $(VENV)

$(BIN)/python:
	$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'bayescens needs Python 3.11 or later')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.developing: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[test,lint]"
	touch $@ $(VENV)/.installed

$(VENV)/.documenting: pyproject.toml | $(VENV)/.developing
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[docs]"
	touch $@
