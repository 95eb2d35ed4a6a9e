"""Limits on the work and the memory of a set-up.

Work is counted, never timed, so that runs repeat. Its unit is what one entry costs in a sparse product.
"""

import math


class OverBudgetError(Exception):
    """A set-up was given up. Its text completes "given up, since …"."""


class OverMemoryError(OverBudgetError):
    """No more patience would have helped."""


class Budget:
    def __init__(self, work: float = math.inf, memory: float = math.inf) -> None:
        self.work, self.memory, self.spent = work, memory, 0.0

    def spend(self, work: float) -> None:
        """Announce work before doing it."""
        if self.spent + work > self.work:
            raise OverBudgetError("its set-up would cost more than it saves")
        self.spent += work

    def hold(self, nbytes: float) -> None:
        """Announce all the bytes that the set-up is about to hold at once."""
        if nbytes > self.memory:
            raise OverMemoryError(f"it needs {_size(nbytes)}, and may take {_size(self.memory)}")


def _size(nbytes: float) -> str:
    return f"{nbytes / 1e6:,.1f} MB" if nbytes >= 1e5 else f"{nbytes:,.0f} bytes"
