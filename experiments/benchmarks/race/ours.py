"""precond in the form of a peer. It gets A as the application made it, so its checks and conversions are timed.

The imports are within the functions, since a process must not have loaded precond before its cold run.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from experiments.benchmarks.race.answers import MAXITER, RTOL, Answer, Modes, SetUp, Solve
from experiments.benchmarks.race.peers import scipy_cg, with_short_indices


def answer(result: Any) -> Answer:
    return Answer(result.x, result.iterations, result.method.split("then ")[-1], bool(result.converged))


def solve(A: sp.csr_array, B: Modes, threads: int, method: str = "auto") -> SetUp:
    import precond

    options: dict[str, Any] = {"rtol": RTOL, "B": B, "workers": threads, "method": method}
    return lambda: lambda b, x0=None: answer(precond.solve(A, b, x0=x0, **options))


def spsolve(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    """As a drop-in, it gets no rigid-body modes."""
    import precond

    return lambda: lambda b: Answer(precond.spsolve(A, b, workers=threads))


def multilevel(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    import precond

    return lambda: partial(scipy_cg, A, precond.MultilevelPreconditioner(A, B, workers=threads))


def submatrix(A: sp.csr_array, B: Modes, threads: int, fused: bool = False, **options: Any) -> SetUp:
    """K on the default threads, in SciPy's `cg` or in ours. A is as the peers in that `cg` have it."""
    import precond

    own = with_short_indices(A)

    def our_cg(A: Any, M: Any, b: np.ndarray) -> Answer:
        return Answer(precond.cg(A, b, M=M, rtol=RTOL, maxiter=MAXITER)[0])

    return lambda: partial(our_cg if fused else scipy_cg, own, precond.SubmatrixPreconditioner(own, **options))


def split_cg(A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    import precond

    own = with_short_indices(A)
    return lambda: lambda b: answer(precond.split_cg(own, b, rtol=RTOL, maxiter=MAXITER))


def in_scipy_cg(name: str, A: sp.csr_array, B: Modes, threads: int, modes: bool = False, **options: Any) -> SetUp:
    """The M that this name of precond's builds on the default threads, with the rigid-body modes if it takes them."""
    import precond

    own = with_short_indices(A)

    def set_up() -> Solve:
        M = getattr(precond, name)(own, *[B] * modes, **options)
        return lambda b: scipy_cg(own, M, b)._replace(stage=type(M).__name__)

    return set_up


class KeptSolver:
    """One `Solver` for a whole sequence."""

    solver: Any = None

    def __call__(self, A: sp.csr_array, B: Modes, threads: int) -> SetUp:
        import precond

        def set_up() -> Solve:
            if self.solver is None:
                self.solver = precond.Solver(A, B, rtol=RTOL, workers=threads)
            else:
                self.solver.update(A)
            return lambda b, x0: answer(self.solver.solve(b, x0=x0))

        return set_up
