# Each target makes the environment that it needs. For another Python: make test PYTHON=python3.12 VENV=.venv-3.12

PYTHON ?= python3
VENV ?= .venv
# Real PETSc has its own environment, since Debian's packages are built for NumPy 1 and Open MPI.
PETSC_VENV := .venv-petsc
CLIENTS_VENV := .venv-clients
TORCH_VENV := .venv-torch
COMPLEX_PETSC := build/petsc-complex
NEWEST := $(CURDIR)/build/newest
# Every environment and every wheel takes its kernels from here, so they are compiled once.
export PRECOND_KERNEL_CACHE ?= $(CURDIR)/build/kernels
# uv writes no bytecode, so with this set every process would compile NumPy and SciPy from source.
unexport PYTHONDONTWRITEBYTECODE

RUN := $(VENV)/bin/python -m
EXTRAS := build,mpi,benchmark,chemistry,notebook,site,test
PLATFORMS := linux-x86_64 linux-aarch64 macos-aarch64 macos-x86_64 windows-x86_64
# mpiexec reads the terminal, which would stop a job in the background.
PYTEST := </dev/null $(RUN) pytest --ignore tests/petsc --ignore tests/hosts
SIDE_BY_SIDE := -n 2 --dist worksteal
KERNEL_TESTS := tests/precond tests/comparison/test_numerics.py
KERNEL_LOG := $(CURDIR)/build/kernels-used.txt

.PHONY: table notebook site pictures wheels lint latex benchmark benchmark-peers benchmark-petsc benchmark-petsc-solve
.PHONY: test test-slow test-bounds test-petsc test-notebook test-install test-lowest test-newest test-wheels test-emulated
.PHONY: test-petsc-complex test-clients test-hosts test-pythons test-torch

# Products

table: $(VENV)/.library
	$(RUN) experiments.suitesparse_table $(ARGS)

notebook: $(VENV)/.everything
	$(RUN) experiments.run_notebook $(ARGS)

site: $(VENV)/.everything
	NO_MKDOCS_2_WARNING=1 $(RUN) mkdocs build --strict --config-file docs/site/mkdocs.yml

pictures: $(VENV)/.everything
	$(RUN) docs.site.pictures

wheels: $(PLATFORMS:%=wheel-%)

wheel-%: $(VENV)/.library
	PRECOND_TARGET=$* $(RUN) uv build --wheel --python $(VENV)/bin/python

# Tests

lint: $(VENV)/.everything
	$(RUN) ruff check
	$(RUN) ruff format --check
	$(RUN) mypy
	$(VENV)/bin/lint-imports

test: $(VENV)/.everything
	$(PYTEST) $(SIDE_BY_SIDE) -m "not slow" $(ARGS)

test-slow: $(VENV)/.everything
	$(PYTEST) $(SIDE_BY_SIDE) -m slow $(ARGS)

# Kernels index without checks. Here every index is checked, in the plainest variant, and every kernel must run.
test-bounds: $(VENV)/.everything
	$(RUN) precond.compiler --bounds
	mkdir -p $(dir $(KERNEL_LOG)) && : >$(KERNEL_LOG)
	PRECOND_CHECK_BOUNDS=1 PRECOND_KERNEL_LOG=$(KERNEL_LOG) $(PYTEST) $(SIDE_BY_SIDE) -m "not slow" $(KERNEL_TESTS) $(ARGS)
	$(VENV)/bin/python .ci/unused_kernels.py $(KERNEL_LOG)

test-petsc: $(PETSC_VENV)/.ready
	PRECOND_REQUIRE_PETSC=1 $(PETSC_VENV)/bin/python -m pytest tests/petsc $(ARGS) </dev/null

# Three hosts as network namespaces, under MPICH and then under Open MPI with PETSc. To make them takes root.
test-hosts: $(VENV)/.everything $(PETSC_VENV)/.ready
	.ci/debian iproute2
	$(RUN) pytest tests/hosts $(ARGS) </dev/null
	$(PETSC_VENV)/bin/python -m pytest tests/hosts $(ARGS) </dev/null

test-petsc-complex: $(COMPLEX_PETSC)/.ready $(VENV)/.everything
	$(RUN) precond.compiler
	PRECOND_REQUIRE_PETSC=complex $(COMPLEX_PETSC)/bin/python -m pytest -k hermitian \
		tests/petsc/test_hermitian.py tests/petsc/test_petsc.py $(ARGS) </dev/null

# Other packages with precond.spsolve inside.
test-clients: $(CLIENTS_VENV)/.ready
	FIPY_SOLVERS=scipy FIPY_SOURCE=$(CLIENTS_VENV)/fipy-4.0.3 MPLBACKEND=agg \
		$(CLIENTS_VENV)/bin/python -m pytest tests/clients $(ARGS)

# The manual's example of gradients in PyTorch.
test-torch: $(TORCH_VENV)/.ready
	$(TORCH_VENV)/bin/python -m pytest tests/pytorch $(ARGS)

test-notebook: $(VENV)/.everything latex
	PRECOND_REQUIRE_LATEX=1 $(RUN) pytest tests/comparison/typesetting/test_latex.py
	$(if $(PRECOND_MATRICES),$(RUN) experiments.run_notebook --check,@echo "Skipped the notebook: PRECOND_MATRICES is not set")

test-install:
	PYTHON=$(PYTHON) .ci/install-elsewhere

test-lowest:
	PYTHON=$(PYTHON) .ci/lowest-versions $(SIDE_BY_SIDE) $(ARGS)

test-wheels: $(VENV)/.library
	.ci/wheels $(VENV)/bin/python

# Python, NumPy and SciPy as conda-forge has them today. It needs micromamba.
test-newest:
	rm -rf $(NEWEST)
	micromamba create --quiet --yes --prefix $(NEWEST) --override-channels --channel conda-forge \
		python-gil pip scipy pyamg h5py
	.ci/install $(NEWEST) --editable '.[build,mpi]' pytest pytest-xdist hypothesis
	cd $(NEWEST) && bin/python $(CURDIR)/.ci/main_job.py
	$(NEWEST)/bin/python -m pytest $(SIDE_BY_SIDE) -m "not slow" $(or $(ARGS),tests/precond tests/released) </dev/null

# pip on the newest Python that we allow, and on a free-threaded one. It needs micromamba.
test-pythons:
	.ci/pythons

test-emulated: wheel-linux-x86_64 wheel-linux-aarch64 wheel-windows-x86_64
	.ci/debian wine wine64 qemu-user
	for platform in windows arm no-avx; do .ci/emulate $(VENV) $$platform $(ARGS) || exit; done

# Benchmarks

benchmark: $(VENV)/.everything
	$(RUN) experiments.benchmark $(ARGS)

# PETSc's peers run in $(PETSC_VENV), and all the others in $(VENV).
benchmark-peers: $(VENV)/.peers $(PETSC_VENV)/.ready
	PRECOND_PETSC_PYTHON=$(abspath $(PETSC_VENV))/bin/python \
		$(RUN) experiments.benchmark $(if $(filter-out -%,$(firstword $(ARGS))),,applications) $(ARGS)

benchmark-petsc: $(PETSC_VENV)/.ready
	$(PETSC_VENV)/bin/python -m experiments.benchmarks.distributed \
		$(or $(ARGS),--page --side 64 --repeats 1 --matrices 1138_bus bcsstk08 bcsstk13 bcsstk16 nasa4704)

# The systems are assembled by `make benchmark-peers`, whose environment has the libraries for that.
benchmark-petsc-solve: $(PETSC_VENV)/.ready
	$(PETSC_VENV)/bin/python -m experiments.benchmarks.distributed_solve --page $(ARGS)

# Environments

$(VENV)/.library: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	.ci/install $(VENV) --editable .
	touch $@

$(VENV)/.everything: $(VENV)/.library
	.ci/install $(VENV) --editable '.[$(EXTRAS)]'
	touch $@

# Without OpenBLAS, CHOLMOD would run on the reference BLAS at a fraction of its speed.
$(VENV)/.peers: $(VENV)/.everything
	.ci/debian g++ libopenblas0-pthread libsuitesparse-dev python3-dev
	CPPFLAGS=-I/usr/include/suitesparse .ci/install $(VENV) --editable '.[applications,peers]'
	touch $@

# NumPy 1 cannot compile kernels, so after an edit to one this environment is installed again.
$(PETSC_VENV)/.ready: pyproject.toml $(wildcard precond/compiler/*.* precond/kernels/*.py precond/kernels/*/*.py)
	.ci/debian python3-petsc4py python3-venv openmpi-bin
	/usr/bin/python3 -m venv --system-site-packages $(PETSC_VENV)
	.ci/install $(PETSC_VENV) numpy==1.26.4 'scipy==1.17.*' --editable . pytest hypothesis
	@# Debian finds petsc4py through a link that only PETSc's development package makes.
	ls -d /usr/lib/petscdir/petsc[0-9].*/*-real/lib/python3/dist-packages | sort -V | tail -n 1 \
		> "$$($(PETSC_VENV)/bin/python -c 'import site; print(site.getsitepackages()[0])')/debian-petsc4py.pth"
	$(PETSC_VENV)/bin/python -c 'from petsc4py import PETSc; from mpi4py import MPI; import precond.petsc'
	touch $@

$(COMPLEX_PETSC)/.ready:
	micromamba create --quiet --yes --prefix $(abspath $(@D)) --override-channels -c conda-forge \
		'petsc=*=complex*' petsc4py mpi4py mpich scipy psutil threadpoolctl tqdm pyamg pytest hypothesis
	touch $@

# FiPy's examples come only with its source.
$(CLIENTS_VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(CLIENTS_VENV)
	.ci/install $(CLIENTS_VENV) --editable '.[build,clients]' setuptools versioneer wheel
	cd $(CLIENTS_VENV) && bin/pip download --quiet --no-deps --no-build-isolation --no-binary fipy fipy==4.0.3
	tar -C $(CLIENTS_VENV) -xf $(CLIENTS_VENV)/fipy-4.0.3.tar.gz
	touch $@

$(TORCH_VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(TORCH_VENV)
	.ci/install $(TORCH_VENV) --editable '.[build]' pytest hypothesis
	$(TORCH_VENV)/bin/python -m pip install --quiet torch==2.13.0
	touch $@

latex:
	@{ command -v pdflatex && kpsewhich booktabs.sty; } >/dev/null || .ci/debian texlive-latex-base texlive-latex-recommended
