"""The first step of every set-up: check the input on each rank, and give all ranks the same."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from ..errors import InputError
from ..inputs import CheckedMatrix, check_matrix
from ..parallel import collectives
from .columns.runner import Runner

Options = TypeVar("Options")


def share_matrix(comm: Any, matrix: CheckedMatrix | None) -> CheckedMatrix:
    """Rank 0's matrix. Any other rank that has one must have the same."""
    holders = comm.allgather(None if matrix is None else (matrix.n, matrix.rounding))
    if any(holders[1:]):
        arrays = () if matrix is None else (matrix.csr.indptr, matrix.csr.indices, matrix.csr.data)
        digests = comm.allgather([zlib.crc32(array) for array in arrays])
        for rank, digest in enumerate(digests):
            if digest and digest != digests[0]:
                raise InputError(
                    f"A on rank {rank} differs from A on rank 0; pass the same matrix or None, "
                    "or use precond.distributed for a matrix that is divided by rows"
                )
    if matrix is not None and all(holder == holders[0] for holder in holders):
        return matrix
    shared: CheckedMatrix = collectives.broadcast(comm, matrix)
    return shared if comm.rank == 0 else replace(shared, borrowed=False)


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
        return share_matrix(comm, own), collectives.broadcast(comm, options)
