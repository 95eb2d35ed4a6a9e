"""Limits on the work and the memory of a set-up.

Work is counted, never timed, so that runs repeat. Its unit is about what an entry costs in a sparse product.
"""

import math

from ..parallel.resources import ALWAYS_FITS, available_memory, can_map
from ..system import address_space_limit

_SHARE = 0.6
_BLAS_BUFFER = 136 << 20  # OpenBLAS's largest, and a thread's stack


class OverBudgetError(Exception):
    """A set-up was given up. Its text completes "given up, since …"."""


class OverMemoryError(OverBudgetError):
    """A set-up needs more memory than it is allowed."""

    def __init__(self, text: str, shortfall: float = math.inf) -> None:
        super().__init__(text)
        self.shortfall = shortfall  # bytes, at least


class Budget:
    _reserved = 0.0  # bytes

    def __init__(self, work: float = math.inf, memory: float | None = math.inf) -> None:
        """A memory of None is a share of what is free."""
        self.work, self.memory, self.spent = work, memory, 0.0
        self.is_prescribed = memory is not None  # as by the caller's max_memory

    def fits(self, nbytes: float) -> bool:
        nbytes += self._reserved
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
            nbytes, room = nbytes + self._reserved, self.memory or 0
            raise OverMemoryError(f"it needs {_size(nbytes)}, and may take {_size(max(room, 0))}", nbytes - room)

    def reserve(self, nbytes: float) -> None:
        """Set aside bytes that stay in use, so that everything later has to fit beside them."""
        self.hold(nbytes)
        self._reserved += nbytes


def require_address_space(nbytes: float) -> None:
    """Before a call of BLAS under `ulimit -v`: it ends the process if it cannot map its buffer."""
    if address_space_limit() is not None and not can_map(nbytes + _BLAS_BUFFER):
        raise OverMemoryError(f"it needs {_size(nbytes + _BLAS_BUFFER)} of address space, more than ulimit leaves")


def _size(nbytes: float) -> str:
    return f"{nbytes / 1e6:,.1f} MB" if nbytes >= 1e5 else f"{nbytes:,.0f} bytes"
