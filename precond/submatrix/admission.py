"""The first step of every set-up: check the input on each rank, and give all ranks the same."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..inputs import CheckedMatrix, check_matrix
from ..inputs.inspection import random_key
from ..inputs.matrix import DOUBLE_ROUNDING, SINGLE_ROUNDING
from ..inputs.sparse import as_matrix, band_edges, compressed, to_csr
from ..kernels import structure
from ..kernels.layout import Pattern
from ..parallel import collectives, windows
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
    return replace(windows.share(comm, matrix), borrowed=False)


def _hand_out(A: Any, comm: Any) -> tuple[Any, float]:
    """A copy of rank 0's A on every node, checked only for its type and the range of its indices, and its rounding."""
    with collectives.agreed(comm):
        if comm.rank == 0:
            A = as_matrix(A, "A")
            rounding = SINGLE_ROUNDING if A.dtype.char in "efF" else DOUBLE_ROUNDING
            if sp.issparse(A) and A.format == "csc" and A.dtype.kind != "c" and A.shape[0] == A.shape[1]:
                rows = to_csr(compressed(sp.csr_array, A.shape, A.indptr, A.indices, A.data))
                A = compressed(sp.csc_array, A.shape, rows.indptr, rows.indices, rows.data), rounding
            else:
                A = to_csr(A), rounding
    A, rounding = windows.share(comm, A)
    return A, rounding


def _check_in_parts(A: Any, rounding: float, definite: bool, comm: Any) -> CheckedMatrix:
    """Each rank checks some rows. Whatever then needs tidying or an error gets the whole check, on all."""
    n, clean, fingerprint, key = A.shape[0], False, 0, comm.bcast(random_key())
    with collectives.agreed(comm):
        first, stop = band_edges(A.indptr, comm.size)[comm.rank : comm.rank + 2]
        upper, diagonal = np.empty(n, np.int32), np.empty(n)
        if 0 < n == A.shape[1]:
            pattern = Pattern(A.indptr, A.indices)
            clean, fingerprint = structure.survey_rows(pattern, A.data, 0, key, upper, diagonal, first, stop)
            clean = clean and not (definite and (diagonal[first:stop] <= 0).any())
    if not comm.allreduce(np.array([not clean, fingerprint], np.int64)).any():  # The sum wraps around.
        csr = compressed(sp.csr_array, A.shape, A.indptr, A.indices, A.data)
        return CheckedMatrix(csr, csr, collectives.all_gather(comm, upper[first:stop]), rounding)
    with collectives.agreed(comm):
        return replace(check_matrix(A, definite=definite, rounding=rounding), borrowed=False)


def admit(
    A: Any, runner: Runner, check_options: Callable[[int], Options], scalars: dict[str, Any], definite: bool = True
) -> tuple[CheckedMatrix, Options]:
    """The matrix and the options. Ranks must agree on the scalar options; a pattern or labels are rank 0's."""
    comm = runner.comm
    if comm is None:
        matrix = check_matrix(A, definite=definite, workers=runner.workers)
        return matrix, check_options(matrix.n)
    with runner.communicating():
        holders = comm.allgather(A is not None)
    if comm.size > 1 and not any(holders[1:]):
        with runner.communicating():
            copy, rounding = _hand_out(A, comm)
        matrix = _check_in_parts(copy, rounding, definite, comm)
    else:
        with runner.together():
            own = check_matrix(A, definite=definite) if comm.rank == 0 or A is not None else None
        with runner.communicating():
            matrix = share_matrix(comm, own)
    with runner.together():
        options = check_options(matrix.n) if holders[comm.rank] else None
    with runner.communicating():
        settings = {name: str(value) for name, value in scalars.items()} | {"schedule": runner.schedule}
        collectives.require_same(comm, settings, "the options")
        return matrix, windows.share(comm, options)
