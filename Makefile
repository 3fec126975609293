PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

ifneq ($(wildcard ../shared/data),)
export SMILESNB_DATA ?= $(abspath ../shared/data)
endif

.PHONY: lab test test-libraries lint refresh

lab: $(VENV)/installed  ## Open the explorer in JupyterLab. ARGS goes to JupyterLab.
	$(BIN)/smilesnb lab notebooks $(ARGS)

test: $(VENV)/installed  ## Run the tests, the manual's examples and the notebooks.
	$(BIN)/pytest
	$(BIN)/pytest --nbval --nbval-current-env notebooks

test-libraries: $(VENV)/installed  ## Run only the tests of ArviZ and the browser, as a later Python gets other versions of libraries.
	$(BIN)/pytest -m "arviz or browser"

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

refresh: $(VENV)/installed  ## Store the notebooks' current numbers, which `make test` compares.
	$(BIN)/python tools/refresh_notebooks.py

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@
