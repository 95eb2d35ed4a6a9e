"""Other solvers, at their default options.

Each takes A to its own format, untimed, and gives the set-up to time. That gives the solve to time.
"""

import itertools
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

RTOL = 1e-6
_MAXITER = 10**7  # Only time stops a peer.


class UnfinishedError(Exception):
    """An iteration broke down, or ran out of time."""


class Answer(NamedTuple):
    x: np.ndarray
    iterations: int | None = None
    stage: str | None = None
    converged: bool | None = None


Solve = Callable[[np.ndarray], Answer]
SetUp = Callable[[], Solve]
Modes = np.ndarray | None


def with_short_indices(A: sp.csr_array) -> sp.csr_matrix:
    """A copy as most libraries want it."""
    own = sp.csr_matrix((A.data.copy(), A.indices.astype(np.int32), A.indptr.astype(np.int32)), A.shape)
    own.sort_indices()
    return own


def _node_size(B: Modes) -> int:
    """Three rigid-body modes belong to a plane, and six to space."""
    return 1 if B is None else {3: 2, 6: 3}[B.shape[1]]


def scipy_cg(A: Any, M: Any, b: np.ndarray, x0: np.ndarray | None = None, limit: float = math.inf) -> Answer:
    """SciPy's `cg` would go on after a breakdown, and has no limit in seconds."""
    steps, deadline = itertools.count(), time.perf_counter() + limit

    def watch(x: np.ndarray) -> None:
        next(steps)
        if not math.isfinite(x[0]) or time.perf_counter() > deadline:
            raise UnfinishedError

    x = cg(A, b, x0, M=M, rtol=RTOL, maxiter=_MAXITER, callback=watch)[0]
    return Answer(x, next(steps))


def cholmod(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    from sksparse.cholmod import cholesky

    own = with_short_indices(A).T

    def set_up() -> Solve:
        factor = cholesky(own)
        return lambda b: Answer(factor(b))

    return set_up


def pardiso(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    # pypardiso's public calls copy and compare A, which would be charged to PARDISO.
    from pypardiso import ps as solver

    upper = with_short_indices(sp.triu(A, format="csr"))
    solver.free_memory(everything=True)
    solver.set_matrix_type(2)
    solver.iparm[:] = 0

    def in_phase(phase: int, b: np.ndarray) -> Answer:
        solver.set_phase(phase)
        return Answer(solver._call_pardiso(upper, np.asfortranarray(b)))

    def set_up() -> Solve:
        in_phase(12, np.zeros(A.shape[0]))
        return partial(in_phase, 33)

    return set_up


def rslab(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    from rslab import ldlt

    own = with_short_indices(A).T

    def set_up() -> Solve:
        factor = ldlt(own, threads=threads)
        return lambda b: Answer(factor.solve(b) if b.ndim == 1 else factor.solve_many(b))

    return set_up


def apxchol(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    from apxchol import factorize

    own = with_short_indices(A).T

    def solve(factor: Any, b: np.ndarray) -> Answer:
        result = factor.solve(b, rtol=RTOL, maxiter=_MAXITER)
        return Answer(result.x, result.iters)

    return lambda: partial(solve, factorize(own, keep_factor=False))


def jacobi(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    own = with_short_indices(A)
    return lambda: partial(
        scipy_cg, own, LinearOperator(A.shape, partial(np.multiply, 1 / own.diagonal()), dtype=float)
    )


def aggregation(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    from pyamg import smoothed_aggregation_solver

    own = with_short_indices(A)
    if B is not None:
        own = own.tobsr((_node_size(B),) * 2)
    return lambda: partial(scipy_cg, own, smoothed_aggregation_solver(own, B).aspreconditioner())


def classical(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    from pyamg import ruge_stuben_solver

    own = with_short_indices(A)
    return lambda: partial(scipy_cg, own, ruge_stuben_solver(own).aspreconditioner())


def petsc(kind: str, A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    """CG with one of PETSc's preconditioners, on one rank. "hypre" is BoomerAMG."""
    from petsc4py import PETSc

    alone, own = PETSc.COMM_SELF, with_short_indices(A)
    arrays = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
    matrix = PETSc.Mat().createAIJ(A.shape, bsize=_node_size(B), csr=arrays, comm=alone)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    if B is not None:
        modes = [PETSc.Vec().createWithArray(mode.copy(), comm=alone) for mode in np.linalg.qr(B)[0].T]
        matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=alone))

    def solve(solver: Any, b: np.ndarray) -> Answer:
        x = np.zeros(len(b))
        solver.solve(PETSc.Vec().createWithArray(b, comm=alone), PETSc.Vec().createWithArray(x, comm=alone))
        return Answer(x, solver.getIterationNumber())

    def set_up() -> Solve:
        solver = PETSc.KSP().create(alone)
        solver.setOperators(matrix)
        solver.setType("cg")
        solver.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        solver.getPC().setType(kind)
        solver.setTolerances(rtol=RTOL, atol=0, divtol=1e300, max_it=_MAXITER)
        solver.setFromOptions()
        solver.setUp()
        return partial(solve, solver)

    return set_up
