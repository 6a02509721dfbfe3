PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --constraint constraints.txt

.PHONY: run test test-lowest bench docs

# Train on a simulated network. Overrides go in ARGS: make run ARGS="data.nodes=400"
run: $(VENV)/.run
	$(BIN)/python train.py $(ARGS)

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m pytest -q -n 2

# The tests with every requirement at its lower bound. On Linux, that torch is a 5 GB CUDA build.
test-lowest: $(LOWEST)/.dev
	$(LOWEST)/bin/python -m pytest -q $(or $(ARGS),-n 2)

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
