"""What a solve returns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class SolveResult:
    """The outcome of `solve` or `split_cg`.

    Attributes
    ----------
    x : ndarray
        The solution or, without convergence, the iterate with the least residual.
    converged : bool
        Whether the recomputed residual met the tolerance.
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
        sum, and `residual`, `history` and `reason` those of the worst.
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


def combine(results: list[SolveResult]) -> SolveResult:
    if len(results) == 1:
        return results[0]
    worst = max(results, key=lambda result: (not result.converged, result.residual))
    return replace(
        worst,
        x=np.column_stack([result.x for result in results]),
        iterations=sum(result.iterations for result in results),
        residual=max(result.residual for result in results),
        method=results[-1].method,
        M=results[-1].M,
        columns=tuple(results),
    )
