# Each target makes the environment that it needs. For another Python: make test PYTHON=python3.12 VENV=.venv-3.12

PYTHON ?= python3
VENV ?= .venv
RUN := $(VENV)/bin/python -m
EXTRAS := mpi,benchmark,chemistry,notebook,test
KERNEL_TESTS := $(addprefix tests/precond/,kernels submatrix operators solver)

.PHONY: table test test-bounds test-install lint benchmark benchmark-peers notebook

table: $(VENV)/.library
	$(RUN) experiments.suitesparse_table $(ARGS)

test: $(VENV)/.everything
	$(RUN) pytest -n 2 --ignore tests/petsc $(ARGS)

# Kernels index without checks; here every index is checked, in a cache of its own.
test-bounds: $(VENV)/.everything
	NUMBA_BOUNDSCHECK=1 $(RUN) pytest -n 2 $(KERNEL_TESTS) $(ARGS)

test-install:
	PYTHON=$(PYTHON) .ci/install-elsewhere

lint: $(VENV)/.everything
	$(RUN) ruff check
	$(RUN) ruff format --check
	$(RUN) mypy
	$(VENV)/bin/lint-imports

benchmark: $(VENV)/.everything
	$(RUN) experiments.benchmark $(ARGS)

notebook: $(VENV)/.everything
	$(RUN) experiments.run_notebook $(ARGS)

$(VENV)/.library: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(RUN) pip install --quiet --editable .
	touch $@

$(VENV)/.everything: $(VENV)/.library
	$(RUN) pip install --quiet --editable '.[$(EXTRAS)]'
	touch $@

include petsc.mk

benchmark-peers: $(PETSC_VENV)/.ready
	$(PETSC_VENV)/bin/python -m pip install --quiet numpy==1.26.4 --editable '.[benchmark]'
	$(PETSC_VENV)/bin/python -m experiments.benchmark solve $(ARGS)
