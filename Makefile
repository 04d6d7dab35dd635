PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DATA ?= $(wildcard ../shared/data)

# Tests start hundreds of Python processes, which would each compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lengthy test-slow test-cluster test-cluster-slow reproduce-quick lint bench docs

demo: $(VENV)/.installed
	$(BIN)/wolfepack run examples/memoryless-threshold.toml

test: $(VENV)/.installed-test
	$(BIN)/pytest -n 3 --dist worksteal

test-lengthy: $(VENV)/.installed-test
	$(BIN)/pytest -m lengthy -n 3 --dist worksteal

test-slow: $(VENV)/.installed-test
	$(BIN)/pytest -m "slow and not cluster"

test-cluster: $(VENV)/.installed-test
	$(BIN)/pytest -m "cluster and not slow" -rfEs -n 3 --dist worksteal

test-cluster-slow: $(VENV)/.installed-test build/gridengine
	$(BIN)/pytest -m "cluster and slow" -rfEs

# Unpacked, since installing it would remove SLURM's qsub.
build/gridengine:
	rm -rf $@.new && mkdir -p $@.new
	cd $@.new && apt-get download libjemalloc2 $(addprefix gridengine-,common client master exec)
	for package in $@.new/*.deb; do dpkg --extract $$package $@.new && rm $$package || exit; done
	mv $@.new $@

reproduce-quick: $(VENV)/.installed-test
	rm -rf build/reproduction  # stored runs would hide a change in a solver
	$(BIN)/wolfepack reproduce --quick --out build/reproduction $(if $(DATA),--data "$(DATA)")

lint: $(VENV)/.installed-test $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy src/wolfepack
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks $(ONLY)

docs: $(VENV)/.installed
	$(BIN)/python -m wolfepack.cli.reference docs

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@ $(VENV)/.installed
