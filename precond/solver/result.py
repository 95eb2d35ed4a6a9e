"""What a solve returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from ..constants import DOUBLE
from .criteria import Goal, Norms, PlainResidual, Verifier
from .iterate import Column
from .reasons import in_words, may_be_inaccurate
from .status import Status

_ALSO_DEFERRED = "history", "reason", "M"


class _Deferred:
    """A field that may be given as a function, which is called when the field is first read."""

    def __init__(self, name: str, default: Any) -> None:
        self.name, self.default = name, default

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self.name] = value

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        value = self.default if instance is None else vars(instance).get(self.name, self.default)
        if isinstance(value, FunctionType | MethodType):
            value = vars(instance)[self.name] = value()
        return value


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
        Why it stopped. The first word is "converged", "maxiter", "stagnation" or "breakdown". If x has converged but
        CG's coefficients hint at a large error, reading it reads `error` too, and it says if that is over 1,000 rtol.
    method : str
        The preconditioners used, in order.
    M : LinearOperator
        The last of them, for reuse.
    columns : tuple of SolveResult
        For several right-hand sides, each one's result. Then `converged` is that of all, `iterations` their
        sum, and `residual`, `error`, `backward_error`, `history` and `reason` those of the worst.
    error : float
        An estimate of ‖x - A⁻¹b‖ / ‖x‖, and no bound. Its first reading costs about as much as the iterations did.
        If A, b or x has been changed in place by then, it is the rougher estimate from CG's coefficients.
    stages : tuple of str
        Why each preconditioner was taken, or was given up.
    backward_error : float
        The largest |b - A x| / (|A| |x| + |b|) over the rows (Oettli and Prager): x solves a system whose entries
        differ from A's and b's by at most this share. As in LAPACK, rows that underflow are let off.
    status : Status
        The reason, for a program to test.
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
    error: _Deferred = _Deferred("error", math.nan)
    stages: tuple[str, ...] = field(default=(), repr=False)
    backward_error: float = math.nan
    status: Status | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {name: getattr(self, name) for name in ("error", *_ALSO_DEFERRED)}


# Set here, they leave the fields required, and out of the repr.
for _name in _ALSO_DEFERRED:
    setattr(SolveResult, _name, _Deferred(_name, None))


def result_of(
    column: Column,
    x: np.ndarray,
    method: str,
    M: Any,
    stages: tuple[str, ...],
    better_error: Callable[[], float] | None = None,
    refusal: Exception | None = None,
) -> SolveResult:
    """The result for one column.

    `better_error` estimates the error in x's units. It costs about a solve, and so is called only if `error` is read.
    `refusal` is the error of a set-up that has found A indefinite.
    """
    assert isinstance(column.criterion, Verifier | PlainResidual)
    norms, status, goal = column.norms, column.status, column.criterion.goal
    estimate = None if better_error else column.verdict.error

    def error() -> float:
        nonlocal estimate  # It is kept, since `reason` may ask too.
        if not norms.x:
            return math.inf if goal.rhs_norm else 0.0
        if estimate is None:
            assert better_error is not None
            estimate = better_error()
        return max(estimate / norms.x, DOUBLE / 2)

    def reason() -> str:
        if refusal and status is Status.INDEFINITE_MATRIX:
            return f"breakdown: {refusal}"
        is_suspect = (
            status is Status.CONVERGED and better_error and may_be_inaccurate(goal, norms, column.verdict.error)
        )
        return in_words(status, goal, norms, error() if is_suspect else 0.0)

    unit = goal.rhs_norm or 1
    outcome = status is Status.CONVERGED, column.iterations, norms.plain / unit, np.concatenate(column.history) / unit
    return SolveResult(x, *outcome, reason, method, M, (), error, stages, norms.backward_error, status)  # type: ignore[arg-type]


def result_of_one_step(
    x: np.ndarray, goal: Goal, norms: Norms, method: str, M: Callable[[], Any], note: str, error: Callable[[], float]
) -> SolveResult:
    """The result of a substitution that has converged at once.

    The fields are set directly, since a frozen dataclass takes longer to set them than a small system to solve.
    """
    result, residual = SolveResult.__new__(SolveResult), norms.plain / goal.rhs_norm
    vars(result).update(
        x=x,
        converged=True,
        iterations=1,
        residual=residual,
        history=lambda: np.array((1.0, norms.residual / goal.rhs_norm)),
        reason="converged",
        method=method,
        M=M,
        error=lambda: max(error() / norms.x, DOUBLE / 2),
        stages=(note,),
        backward_error=norms.backward_error,
        status=Status.CONVERGED,
    )
    return result


def _worst_reason(worst: SolveResult, results: list[SolveResult]) -> str:
    """The reason of the worst column or, if all have converged, of one that remarks on its error."""
    return max((result.reason for result in results), key=len) if worst.converged else worst.reason


def combine(results: list[SolveResult], x: np.ndarray) -> SolveResult:
    """The result for all columns of b, from those for each."""
    if len(results) == 1:
        return results[0]
    worst = max(results, key=lambda result: (not result.converged, result.residual))
    return replace(
        worst,
        x=x,
        reason=lambda: _worst_reason(worst, results),  # type: ignore[arg-type]
        iterations=sum(result.iterations for result in results),
        residual=max(result.residual for result in results),
        error=lambda: max(result.error for result in results),
        backward_error=max(result.backward_error for result in results),
        stages=results[-1].stages,
        method=results[-1].method,
        M=results[-1].M,
        columns=tuple(results),
    )
