"""Limits on the work and the memory of a set-up.

Work is counted, never timed, so that runs repeat. Its unit is about what an entry costs in a sparse product.
"""

import math

from ..parallel.resources import ALWAYS_FITS, available_memory

_SHARE = 0.6


class OverBudgetError(Exception):
    """A set-up was given up. Its text completes "given up, since …"."""


class OverMemoryError(OverBudgetError):
    """No more patience would have helped."""


class Budget:
    def __init__(self, work: float = math.inf, memory: float | None = math.inf) -> None:
        """A memory of None is a share of what is free."""
        self.work, self.memory, self.spent = work, memory, 0.0

    def fits(self, nbytes: float) -> bool:
        if self.memory is None and nbytes > ALWAYS_FITS:  # To ask the system takes as long as a small solve.
            self.memory = _SHARE * available_memory()
        return self.memory is None or nbytes <= self.memory

    def spend(self, work: float) -> None:
        """Announce work before doing it."""
        if self.spent + work > self.work:
            raise OverBudgetError("its set-up would cost more than it saves")
        self.spent += work

    def hold(self, nbytes: float) -> None:
        """Announce all the bytes that the set-up is about to hold at once."""
        if not self.fits(nbytes):
            raise OverMemoryError(f"it needs {_size(nbytes)}, and may take {_size(self.memory or 0)}")


def _size(nbytes: float) -> str:
    return f"{nbytes / 1e6:,.1f} MB" if nbytes >= 1e5 else f"{nbytes:,.0f} bytes"
