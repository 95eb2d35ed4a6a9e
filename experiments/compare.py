"""The command precond-compare, as `python -m experiments.compare`."""

import sys

from precond.comparison.commands.compare import DEFAULT_METHODS, PLOTS, WRITTEN, compare_files, main, parser

__all__ = ["DEFAULT_METHODS", "PLOTS", "WRITTEN", "compare_files", "main", "parser"]

if __name__ == "__main__":
    sys.exit(main())
