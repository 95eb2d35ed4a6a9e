# Real PETSc from Debian's packages. It has its own environment, since they are built for NumPy 1 and Open MPI.

PETSC_VENV := .venv-petsc
PETSC_PACKAGES := python3-petsc4py python3-venv openmpi-bin

$(PETSC_VENV)/.ready: pyproject.toml petsc.mk
	@if [ "$$(dpkg-query -W -f='$${db:Status-Status}\n' $(PETSC_PACKAGES) 2>/dev/null | grep -cx installed)" \
		!= $(words $(PETSC_PACKAGES)) ]; then \
		set -ex; sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
		$$sudo apt-get update; \
		$$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $(PETSC_PACKAGES); \
	fi
	/usr/bin/python3 -m venv --system-site-packages $(PETSC_VENV)
	.ci/install $(PETSC_VENV) numpy==1.26.4 'scipy==1.17.*' --editable . pytest hypothesis
	@# Debian finds petsc4py through a link that only PETSc's development package makes.
	ls -d /usr/lib/petscdir/petsc[0-9].*/*-real/lib/python3/dist-packages | sort -V | tail -n 1 \
		> "$$($(PETSC_VENV)/bin/python -c 'import site; print(site.getsitepackages()[0])')/debian-petsc4py.pth"
	$(PETSC_VENV)/bin/python -c 'from petsc4py import PETSc; from mpi4py import MPI; import precond'
	touch $@

.PHONY: test-petsc benchmark-petsc benchmark-petsc-solve

test-petsc: $(PETSC_VENV)/.ready
	PRECOND_REQUIRE_PETSC=1 $(PETSC_VENV)/bin/python -m pytest tests/petsc $(ARGS) </dev/null

benchmark-petsc: $(PETSC_VENV)/.ready
	$(PETSC_VENV)/bin/python -m experiments.benchmarks.distributed \
		$(or $(ARGS),--page --side 64 --repeats 1 --matrices 1138_bus bcsstk08 bcsstk13 bcsstk16 nasa4704)

# The systems are assembled by `make benchmark-peers`, whose environment has the libraries for that.
benchmark-petsc-solve: $(PETSC_VENV)/.ready
	$(PETSC_VENV)/bin/python -m experiments.benchmarks.distributed_solve --page $(ARGS)
