# The race against every peer, and the manual as a site.

# Without OpenBLAS, CHOLMOD would run on the reference BLAS at a fraction of its speed.
PEER_PACKAGES := g++ libopenblas0-pthread libsuitesparse-dev python3-dev

.PHONY: benchmark-peers pictures site

# PETSc's peers run in $(PETSC_VENV), and all the others in $(VENV).
benchmark-peers: $(VENV)/.peers $(PETSC_VENV)/.ready
	PRECOND_PETSC_PYTHON=$(abspath $(PETSC_VENV))/bin/python \
		$(RUN) experiments.benchmark $(if $(filter-out -%,$(firstword $(ARGS))),,applications) $(ARGS)

$(VENV)/.peers: $(VENV)/.everything benchmarks.mk
	@if [ "$$(dpkg-query -W -f='$${db:Status-Status}\n' $(PEER_PACKAGES) 2>/dev/null | grep -cx installed)" \
		!= $(words $(PEER_PACKAGES)) ]; then \
		set -ex; sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
		$$sudo apt-get update; \
		$$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $(PEER_PACKAGES); \
	fi
	CPPFLAGS=-I/usr/include/suitesparse .ci/install $(VENV) --editable '.[applications,peers]'
	touch $@

site: $(VENV)/.everything
	NO_MKDOCS_2_WARNING=1 $(RUN) mkdocs build --strict

pictures: $(VENV)/.everything
	$(RUN) docs.site.pictures
