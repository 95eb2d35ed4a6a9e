"""From SciPy's row blocks to a verified solution."""

import math
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from ..distributed.block import agree_on_blocks, check_intracomm, check_rows
from ..distributed.exchange import Exchange
from ..errors import InputError, TooLargeError
from ..inputs import check_integer, check_real, check_workers
from ..inputs.sparse import numeric_array
from ..inputs.vectors import check_vectors
from ..parallel.collectives import agreed, require_same, share_of_cores
from ..solver.result import SolveResult, combine
from .iteration import Iteration
from .ladder import Ladder
from .stages import node_size
from .system import System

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


def _check_own_vectors(vectors: Any, rows: int, name: str) -> np.ndarray:
    shape = vectors.shape if hasattr(vectors, "toarray") else numeric_array(vectors, name).shape
    if len(shape) not in (1, 2) or shape[0] != rows or shape[1:] == (0,):
        raise InputError(f"{name} has shape {shape}, but this rank has {rows} rows; pass only those")
    return check_vectors(vectors, rows, name) if rows else np.empty((0, math.prod(shape[1:])))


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

    PETSc's CG runs with preconditioners of rising cost, each for as long as it promises to finish sooner than the
    next. Convergence is judged as by `precond.solve`. Bad input on any rank raises on all.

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
    with agreed(check_intracomm(comm)):
        PETSc = _petsc()
    cores = share_of_cores(comm)
    with agreed(comm):
        csr, rounding = check_rows(A_rows)
        (rows, n), workers = csr.shape, check_workers(cores if workers is None else workers)
        rtol, atol = check_real(rtol, "rtol", 0), check_real(atol, "atol", 0)
        maxiter = 10 * n if maxiter is None else check_integer(maxiter, "maxiter", 0)
        b = _check_own_vectors(b_rows, rows, "b_rows")
        start = np.zeros(b.shape) if x0 is None else _check_own_vectors(x0, rows, "x0")
        modes = np.empty((rows, 0)) if B is None else _check_own_vectors(B, rows, "B")
        if start.shape != b.shape:
            raise InputError(f"x0 has shape {np.shape(x0)}, but b_rows has shape {np.shape(b_rows)}")
        _check_petsc_can_hold(PETSc, n, csr, b, start, modes)
    block, edges, rounding = agree_on_blocks(csr, rounding, comm)
    settings = f"(rtol={rtol}, atol={atol}, maxiter={maxiter}, {b.shape[1]} of b, {modes.shape[1]} of B)"
    require_same(comm, settings, "the tolerances and the numbers of columns")
    with Exchange(comm, edges) as exchange, ExitStack() as stack:
        system = System(block, rounding, node_size(rows, modes, comm), exchange, stack)
        ladder = Ladder(system, modes, workers)
        b, start = b.astype(PETSc.ScalarType, copy=False), start.astype(PETSc.ScalarType, copy=False)
        results = [_solve_one(ladder, *vectors, rtol, atol, maxiter) for vectors in zip(b.T, start.T, strict=True)]
    x = np.column_stack([result.x for result in results]).reshape(np.shape(b_rows))
    return replace(combine(results, x), x=x)


def _check_petsc_can_hold(PETSc: Any, n: int, *arrays: Any) -> None:
    if np.dtype(PETSc.RealType) != np.float64:
        raise InputError("this PETSc is not built for double precision; use one that is")
    if np.dtype(PETSc.ScalarType).kind != "c" and any(array.dtype.kind == "c" for array in arrays):
        raise InputError("the system is complex, but this PETSc is built for real numbers; use its complex build")
    if n > np.iinfo(PETSc.IntType).max:
        raise TooLargeError("A has 2³¹ or more rows, but this PETSc has 32-bit indices; use its 64-bit build")


def _solve_one(ladder: Ladder, b: np.ndarray, x0: np.ndarray, rtol: float, atol: float, maxiter: int) -> SolveResult:
    # A power of two brings b near 1 without rounding, so that no square overflows.
    peak = ladder.system.peak(b)
    unit = math.ldexp(1, math.frexp(peak)[1] - 1) if peak else 1.0
    iteration = Iteration(ladder.system, b / unit, x0 / unit * bool(peak), rtol, atol / unit, maxiter)
    ladder.solve(iteration)
    column = iteration.column
    return SolveResult(
        x=unit * iteration.x,
        converged=column.reason == "converged",
        iterations=column.iterations,
        residual=column.sizes.plain / (column.rhs_norm or 1),
        history=np.concatenate(column.norms) / (column.rhs_norm or 1),
        reason=column.reason,
        method=", then ".join(ladder.used),
        M=None,
        error=column.estimated_error(),
        stages=tuple(ladder.notes),
    )
