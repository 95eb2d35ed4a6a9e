# Each target makes the environment that it needs. For another Python: make test PYTHON=python3.12 VENV=.venv-3.12

PYTHON ?= python3
VENV ?= .venv
RUN := $(VENV)/bin/python -m
EXTRAS := mpi,benchmark,chemistry,notebook,site,test
# mpiexec reads the terminal, which would stop a job in the background.
PYTEST := </dev/null $(RUN) pytest --ignore tests/petsc
# The two workers start far apart in the suite, so that they seldom compile the same kernel.
SIDE_BY_SIDE := -n 2 --dist worksteal
KERNEL_TESTS := $(addprefix tests/precond/,kernels submatrix operators solver)
DEPENDENCY_TESTS := $(addprefix tests/precond/,files/test_exports.py files/test_containers.py kernels/test_cache.py) \
	$(addprefix tests/precond/,operators/multilevel operators/test_storage.py cli/test_commands.py)

.PHONY: table test test-slow test-bounds test-install test-lowest test-wheels lint benchmark

table: $(VENV)/.library
	$(RUN) experiments.suitesparse_table $(ARGS)

test: $(VENV)/.everything
	$(PYTEST) $(SIDE_BY_SIDE) -m "not slow" $(ARGS)

test-slow: $(VENV)/.everything
	$(PYTEST) $(SIDE_BY_SIDE) -m slow $(ARGS)

# Kernels index without checks; here every index is checked, in a cache of its own.
test-bounds: $(VENV)/.everything
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -m "not slow" $(KERNEL_TESTS) $(ARGS)

test-install:
	PYTHON=$(PYTHON) .ci/install-elsewhere

test-lowest:
	PYTHON=$(PYTHON) .ci/lowest-versions $(DEPENDENCY_TESTS) $(ARGS)

test-wheels: $(VENV)/.library
	.ci/wheels $(VENV)/bin/python

lint: $(VENV)/.everything
	$(RUN) ruff check
	$(RUN) ruff format --check
	$(RUN) mypy
	$(VENV)/bin/lint-imports

benchmark: $(VENV)/.everything
	$(RUN) experiments.benchmark $(ARGS)

$(VENV)/.library: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	.ci/install $(VENV) --editable .
	touch $@

$(VENV)/.everything: $(VENV)/.library
	.ci/install $(VENV) --editable '.[$(EXTRAS)]'
	touch $@

# The others use the variables of petsc.mk.
include petsc.mk $(filter-out petsc.mk,$(wildcard *.mk))
