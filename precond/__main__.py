"""`python -m precond`, the same as the `precond` command."""

import sys

from precond.cli import main

if __name__ == "__main__":
    sys.exit(main())
