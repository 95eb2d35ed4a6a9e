"""From SciPy's row blocks to a verified solution."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..distributed.block import agree_on_blocks, check_intracomm, check_rows
from ..distributed.exchange import Exchange
from ..distributed.symmetry import fill_empty_rows, hermitian_block
from ..errors import InputError, TooLargeError
from ..inputs import check_workers
from ..parallel.collectives import agreed, require_same, share_of_cores
from ..solver import Plan, SolveResult
from .ranks import Ranks
from .request import RequestOnRanks
from .stages import stages
from .system import DividedSystem, check_own_vectors, check_scalars

_HOW_TO_INSTALL = (
    "precond.petsc.solve needs petsc4py, built with the MPI that mpi4py loads. Load your cluster's PETSc, or use "
    "`conda install -c conda-forge petsc4py`, `apt install python3-petsc4py`, or `pip install petsc petsc4py`, "
    "which compiles PETSc. If A fits on one machine, precond.solve needs none of this"
)


def _petsc() -> Any:
    try:
        from petsc4py import PETSc
    except ImportError as error:
        raise ImportError(f"{_HOW_TO_INSTALL} ({error})") from error
    return PETSc


def solve(
    A_rows: Any,
    b_rows: Any,
    comm: Any,
    rtol: float = 1e-5,
    B: Any = None,
    *,
    atol: float = 0.0,
    maxiter: int | None = None,
    x0: Any = None,
    workers: int | None = None,
) -> SolveResult:
    """Solve A x = b for a symmetric (Hermitian) positive definite A that is divided among ranks by rows. Collective.

    CG runs on PETSc's matrices and preconditioners. They are chosen, and convergence is judged, as by
    `precond.solve`. An error on any rank is raised on all.

    Parameters
    ----------
    A_rows : sparse or dense matrix, n_local × n
        This rank's rows, as for `precond.distributed.local_columns`.
    b_rows : array, (n_local,) or (n_local, k)
        This rank's rows of the right-hand sides.
    comm : mpi4py communicator
        The ranks that hold A, in the order of its rows.
    rtol, atol : float
        The residual must be at most max(rtol ‖b‖, atol).
    B : array, n_local × k, optional
        This rank's rows of the near-null space, such as the rigid-body modes. Keep a node's unknowns on one rank.
    maxiter : int, optional
        Over all stages. The default is 10 n.
    x0 : array like b_rows, optional
        The first guess, by default zero.
    workers : int, optional
        This rank's threads for the set-up of K. The default is its share of the node's cores.

    Returns
    -------
    SolveResult
        x holds this rank's rows, M is None, and the rest is the same on all ranks.

    Examples
    --------
    >>> result = precond.petsc.solve(A[first:stop], b[first:stop], MPI.COMM_WORLD)  # doctest: +SKIP
    """
    with prepared(A_rows, comm, B, workers) as (system, plan):
        if system.partition.max(x0 is not None) and x0 is None:
            x0 = np.zeros(system.checked_vectors(b_rows, "b").shape)
        request = RequestOnRanks(system, b_rows, x0, rtol, atol, maxiter, None, in_blocks=False)
        shape, settings = np.shape(b_rows), f"rtol={request.rtol}, atol={request.atol}, maxiter={request.maxiter}"
        require_same(system.comm, f"({settings}, {request.b.shape[1]} of b)", "the tolerances and b's columns")
        result = request.answer(plan)
    return replace(result, x=result.x.reshape(shape))


@contextmanager
def prepared(A_rows: Any, comm: Any, B: Any, workers: int | None) -> Iterator[tuple[DividedSystem, Plan]]:
    """The checked system and its plan, whose PETSc objects last as long as the context. Collective."""
    with agreed(check_intracomm(comm)):
        PETSc = _petsc()
    cores = share_of_cores(comm)
    with agreed(comm):
        csr, rounding = check_rows(A_rows)
        (rows, n), workers = csr.shape, check_workers(cores if workers is None else workers)
        _check_petsc_can_hold(PETSc, n)
        check_scalars(csr)
        B = None if B is None else check_own_vectors(B, rows, "B")
    require_same(comm, 0 if B is None else B.shape[1], "the number of columns of B")
    given, edges, rounding = agree_on_blocks(csr, rounding, comm)
    with Exchange(comm, edges) as exchange, ExitStack() as stack:
        block, _ = hermitian_block(fill_empty_rows(given, exchange)[0], rounding, exchange)
        with (ranks := Ranks(exchange, given, block)).guarded():
            system = DividedSystem(given, block, rounding, B, workers, ranks, stack)
            yield system, Plan(stages(system), n, system.entries, "auto")


def _check_petsc_can_hold(PETSc: Any, n: int) -> None:
    if np.dtype(PETSc.RealType) != np.float64:
        raise InputError("this PETSc is not built for double precision; use one that is")
    if n > np.iinfo(PETSc.IntType).max:
        raise TooLargeError("A has 2³¹ or more rows, but this PETSc has 32-bit indices; use its 64-bit build")
