"""Reproduce the paper's table of CG iterations. This is the command precond-table."""

import sys

from precond.comparison.commands.table import main, parser, tabulate

__all__ = ["main", "parser", "tabulate"]

if __name__ == "__main__":
    sys.exit(main())
