"""The `precond` command."""

from precond.cli.run import main

__all__ = ["main"]
