"""Under mpiexec, rank 0 runs the comparison and the other ranks help to compute each K."""

import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import scipy.sparse as sp

from ..operators.submatrix import SubmatrixPreconditioner

Result = TypeVar("Result")


def build(A: sp.csr_array, comm: Any = None, **options: Any) -> Any:
    """Make a `SubmatrixPreconditioner`, calling on the ranks that wait in `lead`."""
    if comm is not None:
        _exchange(comm, options)
    return SubmatrixPreconditioner(A, comm=comm, **options)


def lead(comm: Any, command: Callable[[], Result]) -> Result | int:
    """Run `command` on rank 0 and give its result there. Other ranks serve `build`, then give 0."""
    if comm is None:
        return command()
    if comm.rank == 0:
        try:
            return command()
        finally:
            # An interrupt may have struck inside a collective call; then the caller must abort.
            if not isinstance(sys.exception(), KeyboardInterrupt):
                _exchange(comm, None)
    while (options := _exchange(comm, None)) is not None:
        # An error is raised on every rank, and rank 0 reports it.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            SubmatrixPreconditioner(None, comm=comm, **options)
    return 0


def _exchange(comm: Any, options: dict[str, Any] | None) -> dict[str, Any] | None:
    # A blocking call would spin, and take a core from the solves that rank 0 is timing.
    arrival = comm.Ibarrier()
    while not arrival.Test():
        if comm.rank > 0:
            time.sleep(2e-4)
    return comm.bcast(options)
