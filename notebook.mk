# The comparison notebook, and a real LaTeX from Debian's packages to compile its tables.

LATEX_PACKAGES := texlive-latex-base texlive-latex-recommended

.PHONY: notebook latex test-notebook

notebook: $(VENV)/.everything
	$(RUN) experiments.run_notebook $(ARGS)

latex:
	@if ! { command -v pdflatex && kpsewhich booktabs.sty; } >/dev/null; then \
		set -ex; sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
		$$sudo apt-get update; \
		$$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $(LATEX_PACKAGES); \
	fi

test-notebook: $(VENV)/.everything latex
	PRECOND_REQUIRE_LATEX=1 $(RUN) pytest tests/experiments/harness/test_latex.py
	$(RUN) experiments.run_notebook --check
