"""`SolveResult.reason`: a status in words. The first word is "converged", "maxiter", "stagnation" or "breakdown"."""

from .criteria import Goal, Norms
from .status import Status

_REMARKABLE = 1000  # times rtol: an error that the reason mentions
_SUSPECT = 10  # times rtol: CG's estimate misses the eigenvalues that it has not met, and so may be that much too low

_WORDS = {
    Status.ROUNDING: "stagnation: rounding errors keep the residual above the tolerance",
    Status.STAGNATED: "stagnation: the residual does not fall any more",
    Status.MAXITER: "maxiter: the tolerance was not reached in the maximum of {} iterations",
    Status.OUTSIDE_RANGE: "breakdown",
    Status.UNBOUNDED: "stagnation: x grows without bound, so A is singular to rounding, with b outside its range",
    Status.INDEFINITE_MATRIX: "breakdown: a direction has pᴴAp ≤ 0, so A is not positive definite",
    Status.INDEFINITE_PRECONDITIONER: "breakdown: a residual has rᴴMr ≤ 0, so M is not positive definite",
    Status.OVERFLOWED: "breakdown: a value became infinite or NaN; check M, and the units of A",
    Status.UNREPRESENTABLE: "breakdown: x is outside the range of float64; change the units of A or b",
}


def may_be_inaccurate(goal: Goal, norms: Norms, rough_error: float) -> bool:
    """Whether CG's rough estimate of the error, in x's units, is large enough to be worth a second solve."""
    return rough_error > _SUSPECT * _accuracy(goal) * norms.x > 0


def _accuracy(goal: Goal) -> float:
    """The relative accuracy that the caller's rtol or atol suggests for x."""
    return max(goal.relative, goal.tolerance / (goal.rhs_norm or 1))


def in_words(status: Status, goal: Goal, norms: Norms, error: float = 0.0) -> str:
    """Why the solve of one right-hand side has ended. `error` is the relative error of x, if that is known."""
    if status is Status.CONVERGED and error > _REMARKABLE * _accuracy(goal):
        return (
            f"converged: the residual meets the tolerance, but A is ill-conditioned, and x may be off by {error:.0e} "
            "of its norm; for a better x, lower rtol or use spsolve"
        )
    if status is Status.CONVERGED:
        return "converged"
    words = _WORDS[status].format(goal.maxiter)
    if goal.is_outside_range(norms):
        kind = "the least-squares solution" if status is Status.OUTSIDE_RANGE else "unfinished"
        return (
            f"{words.partition(':')[0]}: A is singular, and b is outside its range by "
            f"{norms.outside_range / goal.rhs_norm:.2g} of its norm, which is over the tolerance; x is {kind}"
        )
    if norms.residual <= goal.tolerance and status is not Status.UNREPRESENTABLE:
        return f"{words}; the residual is small, but it hides an error in x"
    return words
