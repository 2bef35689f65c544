# Each target sets up what it needs in $(VENV). PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint notebooks bench reproduce clean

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

# Runs copies in build/. To refresh the committed outputs, add NOTEBOOK_OUTPUT=notebooks.
NOTEBOOK_OUTPUT ?= build/notebooks
notebooks: $(VENV)/.developing
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter nbconvert --to notebook --execute \
		--ExecutePreprocessor.record_timing=False --output-dir $(NOTEBOOK_OUTPUT) notebooks/*.ipynb

bench: $(VENV)/.developing
	$(BIN)/python -m benchmarks.speed

reproduce: $(VENV)/.developing
	$(BIN)/python -m benchmarks.reproduce
	$(BIN)/python -m benchmarks.reproduce.calibration
	$(BIN)/python -m benchmarks.reproduce.small_samples
	$(BIN)/python -m benchmarks.reproduce.real_visits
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
