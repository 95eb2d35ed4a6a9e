"""The first step of every set-up: check the input on each rank, and give all ranks the same."""

from collections.abc import Callable
from typing import Any, TypeVar

from .columns.runner import Runner
from .inputs import CheckedMatrix, check_matrix
from .mpi import collectives

Options = TypeVar("Options")


def admit(
    A: Any, runner: Runner, check_options: Callable[[int], Options], scalars: dict[str, Any], definite: bool = True
) -> tuple[CheckedMatrix, Options]:
    """The matrix and the options. Ranks must agree on the scalar options; a pattern or labels are rank 0's."""
    comm = runner.comm
    if comm is None:
        matrix = check_matrix(A, definite=definite)
        return matrix, check_options(matrix.n)
    with runner.together():
        own = check_matrix(A, definite=definite) if comm.rank == 0 or A is not None else None
        options = None if own is None else check_options(own.n)
    with runner.communicating():
        settings = {name: str(value) for name, value in scalars.items()} | {"schedule": runner.schedule}
        collectives.require_same(comm, settings, "the options")
        return collectives.share_matrix(comm, own), collectives.broadcast(comm, options)
