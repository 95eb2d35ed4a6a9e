"""Other solvers, at their default options."""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, spsolve

from experiments.benchmarks.race.answers import MAXITER, RTOL, Answer, Modes, SetUp, Solve


def with_short_indices(A: sp.csr_array) -> sp.csr_matrix:
    """A copy as most libraries want it."""
    own = sp.csr_matrix((A.data.copy(), A.indices.astype(np.int32), A.indptr.astype(np.int32)), A.shape)
    own.sort_indices()
    return own


def node_size(B: Modes) -> int:
    """Three rigid-body modes belong to a plane, and six to space."""
    return 1 if B is None else {3: 2, 6: 3}[B.shape[1]]


def scipy_cg(A: Any, M: Any, b: np.ndarray, x0: np.ndarray | None = None) -> Answer:
    """SciPy's `cg` would go on after a breakdown."""
    steps = itertools.count()

    def watch(x: np.ndarray) -> None:
        next(steps)
        if not math.isfinite(x[0]):
            raise FloatingPointError("CG broke down")

    x = cg(A, b, x0, M=M, rtol=RTOL, maxiter=MAXITER, callback=watch)[0]
    return Answer(x, next(steps))


def superlu(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    own = with_short_indices(A).T
    return lambda: lambda b: Answer(spsolve(own, b))


def cholmod(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    from sksparse.cholmod import cholesky

    own = with_short_indices(A).T

    def set_up() -> Solve:
        factor = cholesky(own)
        return lambda b: Answer(factor(b))

    return set_up


class KeptAnalysis:
    """CHOLMOD through a sequence, with one symbolic factorisation."""

    factor: Any = None

    def __call__(self, A: sp.csr_array, B: Modes, threads: int) -> SetUp:
        from sksparse.cholmod import analyze

        own = with_short_indices(A).T

        def set_up() -> Solve:
            self.factor = self.factor or analyze(own)
            self.factor.cholesky_inplace(own)
            return lambda b, x0: Answer(self.factor(b))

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

    if np.count_nonzero(A.data > 0) > np.count_nonzero(A.diagonal() > 0):
        raise ValueError("it is for matrices with no positive entry off the diagonal")
    own = with_short_indices(A).T

    def solve(factor: Any, b: np.ndarray) -> Answer:
        result = factor.solve(b, rtol=RTOL, maxiter=MAXITER)
        return Answer(result.x, result.iters)

    return lambda: partial(solve, factorize(own, keep_factor=False))


def plain(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    own = with_short_indices(A)
    return lambda: partial(scipy_cg, own, None)


def incomplete_cholesky(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    from ilupp import IChol0Preconditioner

    own = with_short_indices(A)
    return lambda: partial(scipy_cg, own, IChol0Preconditioner(own))


def jacobi(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    own = with_short_indices(A)
    return lambda: partial(
        scipy_cg, own, LinearOperator(A.shape, partial(np.multiply, 1 / own.diagonal()), dtype=float)
    )


def aggregation(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    from pyamg import smoothed_aggregation_solver

    own = with_short_indices(A)
    if B is not None:
        own = own.tobsr((node_size(B),) * 2)
    return lambda: partial(scipy_cg, own, smoothed_aggregation_solver(own, B).aspreconditioner())


def classical(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    from pyamg import ruge_stuben_solver

    own = with_short_indices(A)
    return lambda: partial(scipy_cg, own, ruge_stuben_solver(own).aspreconditioner())
