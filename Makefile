PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# A file's tests stay on one worker, as a notebook's cells share a kernel. Idle BLAS threads would only spin.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --nbval --nbval-current-env notebooks tests \
	-n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

ifneq ($(wildcard ../shared/data),)
export SMILESNB_DATA ?= $(abspath ../shared/data)
endif

.PHONY: lab test test-long test-libraries lint docs refresh

lab: $(VENV)/installed  ## Open the explorer and the course in JupyterLab. ARGS goes to JupyterLab.
	$(BIN)/smilesnb lab notebooks $(ARGS)

test: $(VENV)/installed  ## Run the tests, the manual's examples and the notebooks.
	$(PYTEST) -m "not long" $(ARGS)

test-long: $(VENV)/installed  ## Run the rest: the statistical studies, and other slow tests.
	$(PYTEST) -m long $(ARGS)

test-libraries: $(VENV)/installed  ## Run only the tests of ArviZ and a few of the browser, as a later Python gets other libraries.
	$(PYTEST) -m "arviz or smoke" $(ARGS)

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/installed  ## Build the manual's site in build/site. Any warning, such as a broken link, fails.
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

refresh: $(VENV)/installed  ## Store the lessons' current numbers, which `make test` compares, and all pictures.
	$(BIN)/python tools/refresh_notebooks.py
	$(BIN)/python tools/refresh_pictures.py

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@
