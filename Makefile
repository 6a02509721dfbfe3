PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --constraint constraints.txt

.PHONY: run test lint pytest test-lowest bench docs

# Train on a simulated network. Overrides go in ARGS: make run ARGS="data.nodes=400"
run: $(VENV)/.run
	$(BIN)/python train.py $(ARGS)

# Lint and types take one core while the other compiles the kernels.
test: $(VENV)/.dev
	$(MAKE) --no-print-directory --jobs 2 lint pytest

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# With worksteal, a file's tests stay on one worker, which builds their fixtures once.
pytest: $(VENV)/.dev
	$(BIN)/python .ci/warm.py
	$(BIN)/python -m pytest -q -n 2 --dist worksteal $(ARGS)

# The tests with every requirement at its lower bound. On Linux, that torch is a 5 GB CUDA build.
test-lowest: $(LOWEST)/.dev
	$(LOWEST)/bin/python .ci/warm.py
	$(LOWEST)/bin/python -m pytest -q $(or $(ARGS),-n 2 --dist worksteal)

# make bench ARGS="--data FOLDER"
bench: $(VENV)/.bench
	$(BIN)/python benchmarks/solver $(ARGS)

# The API reference, in site/
docs: $(VENV)/.docs
	$(BIN)/python docs/reference.py site

$(VENV)/.run: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench $(VENV)/.docs: $(VENV)/.%: $(VENV)/.run
	$(INSTALL) --editable ".[$*]"
	touch $@

$(LOWEST)/.dev: pyproject.toml .ci/lowest.py
	test -x $(LOWEST)/bin/python || $(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --constraint $(LOWEST)/constraints.txt --editable ".[dev]"
	touch $@
