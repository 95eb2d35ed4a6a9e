"""What a solve returns."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class SolveResult:
    """The outcome of `solve` or `split_cg`.

    Attributes
    ----------
    x : ndarray
        The solution or, without convergence, the iterate of least error: the last.
    converged : bool
        Whether the recomputed residual met the tolerance, and so did a test that no scaling of the rows can fool.
    iterations : int
        Over all stages.
    residual : float
        ‖b - A x‖ / ‖b‖, recomputed from x.
    history : ndarray
        The relative residual that the stopping rule watches, at the start and after each iteration.
    reason : str
        Why it stopped. The first word is "converged", "maxiter", "stagnation" or "breakdown".
    method : str
        The preconditioners used, in order.
    M : LinearOperator
        The last of them, for reuse.
    columns : tuple of SolveResult
        For several right-hand sides, each one's result. Then `converged` is that of all, `iterations` their
        sum, and `residual`, `error`, `history` and `reason` those of the worst.
    error : float
        An estimate of ‖x - A⁻¹b‖ / ‖x‖, and no bound. It cannot see an error that the iteration has not met.
    stages : tuple of str
        Why each preconditioner was taken, or was given up.
    """

    x: np.ndarray = field(repr=False)
    converged: bool
    iterations: int
    residual: float
    history: np.ndarray = field(repr=False)
    reason: str
    method: str
    M: Any = field(repr=False)
    columns: tuple["SolveResult", ...] = field(default=(), repr=False)
    error: float = math.nan
    stages: tuple[str, ...] = field(default=(), repr=False)


def combine(results: list[SolveResult], x: np.ndarray) -> SolveResult:
    if len(results) == 1:
        return results[0]
    worst = max(results, key=lambda result: (not result.converged, result.residual))
    return replace(
        worst,
        x=x,
        iterations=sum(result.iterations for result in results),
        residual=max(result.residual for result in results),
        error=max(result.error for result in results),
        stages=results[-1].stages,
        method=results[-1].method,
        M=results[-1].M,
        columns=tuple(results),
    )
