"""`solve` and `split_cg`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..errors import InputError
from ..inputs import (
    check_choice,
    check_integer,
    check_matrix,
    check_near_null,
    check_real,
    check_vectors,
    check_workers,
    to_csr,
)
from ..kernels.spectrum import norm
from ..operators.multilevel.preconditioner import node_size
from ..operators.packing import Packed
from ..operators.program import Repacked, Step
from ..operators.submatrix import SubmatrixPreconditioner
from ..submatrix.factor import check_recipe
from .equations import Equation
from .ladder import Ladder
from .progress import Progress
from .result import SolveResult, combine
from .split import SplitEquation, SplitStage
from .stage import Stage

Callback = Callable[[np.ndarray], Any]


class _Problem:
    """The checked arguments that both solvers share."""

    def __init__(self, A: Any, b: Any, M: Any, rtol: Any, atol: Any, maxiter: Any, x0: Any, callback: Any) -> None:
        self.matrix = check_matrix(A)
        n = self.matrix.n
        self.b, self.x0 = check_vectors(b, n, "b"), None if x0 is None else check_vectors(x0, n, "x0")
        if self.x0 is not None and self.x0.shape != self.b.shape:
            raise InputError(f"x0 has {self.x0.shape[1]} column(s), but b has {self.b.shape[1]}")
        self.rtol, self.atol = check_real(rtol, "rtol", 0), check_real(atol, "atol", 0)
        self.maxiter = 10 * n if maxiter is None else check_integer(maxiter, "maxiter", 0)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of x, not {callback!r}")
        self.callback, self.M = callback, None if M is None else _check_preconditioner(M, n)
        self.is_complex = any(
            part is not None and part.dtype.kind == "c" for part in (self.matrix.csr, self.b, self.x0, self.M)
        )
        self.product = [Step("out", Packed.of(self.matrix.given), "in")]
        self.tiles: Repacked = {}

    def stage(self, operator: list[Step], M: Any, name: str, workers: int) -> Stage:
        return Stage(operator, M, name, self.matrix.n, self.is_complex, workers, self.tiles)

    def solve(self, strategy: Stage | Ladder, new_equation: Callable[..., Equation] = Equation) -> SolveResult:
        return combine([self._solve_column(k, strategy, new_equation) for k in range(self.b.shape[1])])

    def _solve_column(self, k: int, strategy: Stage | Ladder, new_equation: Callable[..., Equation]) -> SolveResult:
        # A power of two brings b near 1 without rounding, so that no square overflows.
        unit = math.ldexp(1.0, min(max(math.frexp(abs(self.b[:, k]).max())[1], -1000), 1000))
        dtype = complex if self.is_complex else float
        b = np.multiply(self.b[:, k], 1 / unit, dtype=dtype)
        x0 = None if self.x0 is None or not b.any() else np.multiply(self.x0[:, k], 1 / unit, dtype=dtype)
        equation = new_equation(self.matrix, b, x0)
        callback = None if self.callback is None else lambda x: self.callback(unit * x)
        with np.errstate(over="ignore", invalid="ignore"):
            progress = Progress(equation, self.rtol, self.atol / unit, self.maxiter, callback)
            strategy.finish(progress, pending=self.b.shape[1] - 1 - k)
            scaled = equation.solution(progress.best)
            x, size, reason = unit * scaled, progress.best_plain, progress.reason
            if type(equation) is not Equation or not np.array_equal(x / unit, scaled):
                size = norm(b - self.matrix.given @ (x / unit))
                if type(equation) is Equation and not size <= progress.tolerance:
                    reason = "breakdown: x is outside the range of float64; change the units of A or b"
        history = np.concatenate(progress.norms) / (progress.rhs_norm or 1)
        M = strategy.M if self.M is None else self.M
        return SolveResult(
            x, reason == "converged", progress.iterations, size / (norm(b) or 1), history, reason, strategy.name, M
        )


def _check_preconditioner(M: Any, n: int) -> LinearOperator:
    if sp.issparse(M):
        M = to_csr(M, "M")
    try:
        operator = aslinearoperator(M)
    except TypeError:
        raise TypeError(
            f"M must be a LinearOperator or a matrix that approximates A⁻¹, not {type(M).__name__}"
        ) from None
    if operator.shape != (n, n):
        raise InputError(f"M has shape {operator.shape}, but A has shape {(n, n)}")
    return operator


def solve(
    A: Any,
    b: Any,
    M: Any = None,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    x0: Any = None,
    callback: Callback | None = None,
    workers: int | None = None,
    *,
    B: Any = None,
) -> SolveResult:
    """Solve A x = b by conjugate gradients, until the recomputed ‖b - A x‖ ≤ max(rtol ‖b‖, atol).

    Without M, it starts cheaply and moves to a stronger preconditioner, keeping x, when the work that seems
    to remain justifies the set-up. It counts work and reads no clock, so the result is the same on every run
    and for any number of threads.

    Parameters
    ----------
    A : sparse or dense matrix
        Symmetric (Hermitian) and positive definite, or semidefinite with b in its range.
    b : array_like, shape (n,), (n, 1) or (n, k)
        Several right-hand sides share one set-up.
    M : LinearOperator or matrix, optional
        A preconditioner to use as it is, such as the `M` of an earlier result.
    maxiter : int, optional
        For each right-hand side, over all stages. The default is 10 n.
    x0 : array_like, optional
    callback : callable, optional
        Called with x after each iteration.
    workers : int, optional
        Threads. The default is the cores that this process may use.
    B : array_like, shape (n, k), optional
        Near-null-space vectors, such as rigid-body modes, for the multilevel stage.

    Examples
    --------
    >>> from scipy.sparse import diags_array
    >>> A = diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    >>> result = solve(A, [1.0] * 100, rtol=1e-8)
    >>> result.converged, result.residual <= 1e-8
    (True, True)
    """
    problem, workers = _Problem(A, b, M, rtol, atol, maxiter, x0, callback), check_workers(workers)
    near_null = check_near_null(B, problem.matrix.n)
    if problem.M is not None:
        return problem.solve(problem.stage(problem.product, problem.M, "the given M", workers))
    return problem.solve(
        Ladder(problem.matrix, near_null, node_size(A, near_null), partial(problem.stage, problem.product), workers)
    )


def split_cg(
    A: Any,
    b: Any,
    M: SubmatrixPreconditioner | None = None,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    x0: Any = None,
    callback: Callback | None = None,
    stop: str = "true",
) -> SolveResult:
    """Solve A x = b as the paper does: CG on KᴴAK y = Kᴴb, and x = K y.

    Parameters
    ----------
    M : SubmatrixPreconditioner, optional
        Gives K and the number of threads. The default is the paper's K.
    stop : {"true", "split"}
        Which recomputed residual must meet the tolerance: ‖b - A x‖ beside ‖b‖, or, as in the paper,
        ‖Kᴴ(b - A x)‖ beside ‖Kᴴb‖. The second can leave a far larger true residual; see `result.residual`.

    The other parameters are those of `solve`.
    """
    check_choice(stop, "stop", ("true", "split"))
    if M is not None and not isinstance(M, SubmatrixPreconditioner):
        raise TypeError(f"split_cg needs the K of a SubmatrixPreconditioner, not {type(M).__name__}; solve takes any M")
    problem = _Problem(A, b, M, rtol, atol, maxiter, x0, callback)
    if M is None:
        recipe = check_recipe(problem.matrix.n)
        M = problem.M = SubmatrixPreconditioner.from_checked(
            problem.matrix, recipe, np.dtype(float), check_workers(None)
        )
    if stop == "true":
        # The same iterates, written in x, so that the recurrence carries the true residual.
        return problem.solve(problem.stage(problem.product, M, "submatrix", M.workers))
    stage = SplitStage(problem.matrix.given, M, problem.is_complex)
    return problem.solve(stage, partial(SplitEquation, K=M.K))
