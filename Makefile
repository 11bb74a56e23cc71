# `make` installs dpdhw into .venv and runs the main job; `make test` installs it and runs the tests.
PYTHON ?= python3
VENV ?= .venv
CONFIG ?= paper
WORKERS ?= 2
BIN = $(VENV)/bin
INSTALLED = $(VENV)/dpdhw-installed

.PHONY: forecast run install test test-floors mutation gates litex lint format docs

run: install
	$(BIN)/dpdhw run $(CONFIG)

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "dpdhw needs Python 3.11 or later; try: make PYTHON=python3.11" >&2; exit 2; }
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt --editable ".[test]"
	touch $@

test: install
	$(BIN)/python -m pytest --numprocesses $(WORKERS) --dist loadfile $(PYTEST_FLAGS)

# The same in an environment of its own, with the oldest release of each dependency.
test-floors:
	$(PYTHON) -m venv --clear build/floors
	$(PYTHON) .ci/floors.py > build/floors/constraints.txt
	build/floors/bin/pip install --constraint build/floors/constraints.txt --editable ".[test]"
	build/floors/bin/python -m pytest --numprocesses $(WORKERS) --dist loadfile $(PYTEST_FLAGS)

# Plants faults in the guards, the feedback path and the bus, and sees the tests catch them. Too slow for CI.
mutation: install
	$(BIN)/python -m sim.mutation $(MUTATION_FLAGS)

# Runs the delivered testbench on the xc7 netlist. Too slow for CI; GATES_FLAGS may name a config.
gates: install
	$(BIN)/python -m sim.gates $(GATES_FLAGS)

# Holds the ACLR that fit and explore state against the truth, on random PAs. Too slow for CI.
forecast: install
	$(BIN)/python -m tests.forecast.campaign $(FORECAST_FLAGS)

# A VexRiscv system whose firmware brings the core up. It needs riscv64-unknown-elf-gcc.
litex: install
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[litex]"
	$(BIN)/python examples/litex_soc/soc.py

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

format: install
	$(BIN)/ruff check --fix
	$(BIN)/ruff format

# The reference pages that are generated from the code.
docs: install
	$(BIN)/python -m tests.reference_pages
