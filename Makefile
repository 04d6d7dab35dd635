PYTHON ?= python3
NEWEST_PYTHON ?= python3.13
VENV ?= .venv
BIN := $(VENV)/bin
DATA ?= $(wildcard ../shared/data)

# Tests start hundreds of Python processes, which would each compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lengthy test-slow test-cluster test-cluster-slow test-newest test-lowest test-numba reproduce-quick lint bench docs

demo: $(VENV)/.installed
	$(BIN)/wolfepack run examples/memoryless-threshold.toml

# Three processes share the cores already, so BLAS's threads would only spin.
test: $(VENV)/.installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist worksteal

test-lengthy: $(VENV)/.installed-test
	$(BIN)/pytest -m lengthy -n 3 --dist worksteal

test-slow: $(VENV)/.installed-test
	$(BIN)/pytest -m "slow and not cluster"

test-cluster: $(VENV)/.installed-test
	$(BIN)/pytest -m "cluster and not slow" -rfEs -n 3 --dist worksteal

test-cluster-slow: $(VENV)/.installed-test build/gridengine
	$(BIN)/pytest -m "cluster and slow" -rfEs

test-newest:
	rm -rf build/newest
	$(MAKE) test PYTHON=$(NEWEST_PYTHON) VENV=build/newest

test-lowest:
	rm -rf build/lowest && mkdir -p build
	sed -n '/^dependencies/,/^]/s/ *"\([^[]*\).*>=\(.*\)",/\1==\2/p' pyproject.toml > build/lowest.txt
	PIP_CONSTRAINT=build/lowest.txt $(MAKE) test VENV=build/lowest

# The versions between those two.
test-numba:
	$(PYTHON) -m venv --clear build/numba
	set -e; for version in 0.63 0.64 0.65 0.66 0.67; do \
	  build/numba/bin/python -m pip install --quiet --editable . pytest-timeout "numba==$$version.*"; \
	  build/numba/bin/pytest -m lengthy tests/kernels/compiler/test_versions.py -k python; \
	done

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

# Any warning, such as one of a broken link or anchor, fails the build.
docs: $(VENV)/.installed-docs
	$(BIN)/python -m wolfepack.cli.reference docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site . build/site

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	@touch $@ $(VENV)/.installed
